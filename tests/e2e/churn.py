"""Adds, changes and removes a source and an outlet again and again, beside a source that has to miss nothing."""

from pathlib import Path

from harness import inline
from outlets import SECRET, Receiver
from streams import source_is
from tuner import Tuner


def resources(pid):
    status = dict(line.split(":") for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return len(list(Path(f"/proc/{pid}/fd").iterdir())), int(status["Threads"]), int(status["RssAnon"].split()[0])


def churn(gateway, web, other_web, rounds):
    """Gives the descriptors, the threads and the KiB of memory after each fifth of the rounds."""
    steady, passing, receiver = Tuner(web), Tuner(other_web), Receiver(other_web)
    http, samples = gateway.http, []
    http.post("/v1/sources", json={"name": "steady", "input": steady.url}).raise_for_status()
    listener = gateway.events("after=0&source=steady&type=tv.sem,tv.source,tv.gap")
    assert source_is("up")(listener.next())
    for number in range(rounds):
        name = f"n{number}"
        http.post("/v1/sources", json={"name": name, "input": passing.url}).raise_for_status()
        hook = {"kind": "webhook", "name": name, "url": receiver.url, "secret": SECRET}
        http.post("/v1/outlets", json=hook).raise_for_status()
        http.patch(f"/v1/sources/{name}", json={"input": "udp://127.0.0.1:0"}).raise_for_status()
        http.patch(f"/v1/outlets/{name}", json={"stale_after": "5s"}).raise_for_status()
        if number % 10 == 0:
            steady.messages.append(inline(name))
        http.delete(f"/v1/sources/{name}").raise_for_status()
        http.delete(f"/v1/outlets/{name}").raise_for_status()
        if (number + 1) % (rounds // 5) == 0:
            samples.append(resources(gateway.process.pid))
    expected = [f"n{number}" for number in range(0, rounds, 10)]
    assert [event.get("subject") for event in listener.take(len(expected))] == expected
    return samples
