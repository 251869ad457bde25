import contextlib
import os
import signal
from pathlib import Path

from harness import semcast, until
from jetstream import either_journal


def workers(gateway):
    tasks = Path(f"/proc/{gateway.process.pid}/task").glob("*/children")
    return [int(pid) for task in tasks for pid in task.read_text().split()]


def is_running(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"


@either_journal
def test_the_gateway_is_killed(gateway, load, chance, rounds):
    traffic = load(gateway, rate=2000, burst=32)
    for _ in rounds(25):
        traffic.tv.goes_on(chance.randrange(1, 200))
        orphans = until(lambda: workers(gateway))
        gateway.restart()
        until(lambda orphans=orphans: not any(map(is_running, orphans)))
    assert traffic.verify().events == traffic.device.events
    assert (traffic.device.gaps, traffic.tv.refused, gateway.degraded()) == ([], [], {})


def test_the_worker_is_killed(gateway, load, chance, rounds):
    traffic, kills = load(gateway, rate=2000, burst=32), rounds(40)
    for _ in kills:
        traffic.tv.goes_on(chance.randrange(40, 200))
        (worker,) = until(lambda: workers(gateway))
        os.kill(worker, signal.SIGKILL)
        until(lambda worker=worker: worker not in workers(gateway))
    traffic.tv.goes_on(64)
    traffic.verify()
    unconverted = [event for event in traffic.tv.acknowledged if event["type"] != "tv.sem"]
    print(len(unconverted), "unconverted:", {event["reason"] for event in unconverted})
    assert len(unconverted) <= len(kills) and traffic.tv.refused == []
    assert gateway.metric("semcast_conversion_failures_total") == len(unconverted)


def test_a_second_gateway_on_the_folder_is_refused_and_harms_nothing(gateway, load):
    traffic = load(gateway)
    second = semcast("serve", "--listen", "127.0.0.1:0", "--no-discovery", "--data-dir", gateway.folder)
    assert second.returncode == 1 and "another gateway is using the data folder" in second.stderr
    assert gateway.run("devices").returncode == 0 and (gateway.folder / "ballast").exists()
    traffic.verify()
