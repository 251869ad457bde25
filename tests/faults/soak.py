"""Runs a gateway at ten times a busy home's load, and fails unless memory, descriptors and disk stay flat.

SEMCAST_BIN=target/release/semcast target/venv/bin/python tests/faults/soak.py [MINUTES] [--nats]
"""

import argparse
import contextlib
import json
import random
import re
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))

from air import Air
from harness import Gateway, external, inline, internal, until
from jetstream import Nats
from traffic import Client, Sender
from web import Server

TIMES = 10
# The usual load: a home during a live match. Rates are for a second.
APP_MESSAGES, AIR_MESSAGES, LISTENERS, POLLS, PAIRINGS = (TIMES * usual for usual in (0.5, 0.5, 10, 0.5, 1 / 600))
MEAN_STAY = 60
SCRIPT = "get_data = function (EM) { return {event: 'goal', time: EM.time, player_name: 'Hanako'}; };"
# How far the peak of the last third may lie above that of the middle third.
SLACK = {"memory_mb": 1.0, "descriptors": 8, "disk_mb": 0.5}


@dataclass
class Sample:
    minutes: float
    memory_mb: float
    descriptors: int
    disk_mb: float


class Listener(Client):
    """Leaves and comes back now and then, and keeps only a count."""

    def __init__(self, gateway: Gateway, token: str, seed: int) -> None:
        self.cursor, self.count, self.faults, self.chance = "0", 0, 0, random.Random(seed)
        super().__init__([gateway], token)

    def path(self) -> str:
        return f"/v1/events?after={self.cursor}"

    def converse(self, socket) -> None:
        leaves_at = time.monotonic() + self.chance.expovariate(1 / MEAN_STAY)
        while time.monotonic() < leaves_at and not self.ending.is_set():
            with contextlib.suppress(TimeoutError):
                sequence = json.loads(socket.recv(1)).get("sequence", "")
                self.faults += sequence <= self.cursor
                self.cursor, self.count = sequence or self.cursor, self.count + 1


def broadcast(request, url: str, ending: threading.Event) -> None:
    air, version = Air(), 0
    request.answer(air.tables().pcr(1, 1.1, 1.2).take())
    while not ending.wait(1 / AIR_MESSAGES):
        version += 1
        request.wfile.write(air.message(internal(url, time=version), version).pcr(1.2).take())


def sample(gateway: Gateway, minutes: float) -> Sample:
    """Of the gateway and its worker together."""
    own = Path(f"/proc/{gateway.process.pid}")
    children = (pid for task in own.glob("task/*/children") for pid in task.read_text().split())
    processes = [own, *(Path("/proc", pid) for pid in children)]
    # Pages of the binary come and go with the machine's cache, and cannot leak.
    memory = sum(int(re.findall(r"RssAnon:\s*(\d+)", (one / "status").read_text())[0]) for one in processes)
    descriptors = sum(len(list((one / "fd").iterdir())) for one in processes)
    return Sample(
        minutes, memory / 1000, descriptors, sum(one.stat().st_size for one in gateway.folder.iterdir()) / 1e6
    )


def soak(gateway: Gateway, web: Server, seconds: float) -> list[str]:
    chance, show, news = random.Random(244), f"http://{web.host}/show.js", web.add("/news.js", SCRIPT)
    kinds = [internal(show, time=1)] * 6 + [inline(), "plain", external(news), external(f"http://{web.host}/gone")]
    listeners = [Listener(gateway, gateway.pair()["token"], seed) for seed in range(LISTENERS)]
    tv = Sender([gateway], gateway.token, rate=APP_MESSAGES, burst=1, message=lambda: chance.choice(kinds))
    samples, start = [], time.monotonic()
    print("minutes  memory_mb  descriptors  disk_mb")
    while (elapsed := time.monotonic() - start) < seconds:
        gateway.http.get(chance.choice(["/v1/now", "/v1/devices", "/v1/sources", "/metrics"])).raise_for_status()
        if chance.random() < PAIRINGS / POLLS:
            gateway.http.delete(f"/v1/devices/{gateway.pair()['id']}").raise_for_status()
        if elapsed >= len(samples) * seconds / 30:
            samples.append(sample(gateway, elapsed / 60))
            print("{:7.1f}  {:9.1f}  {:11}  {:7.2f}".format(*vars(samples[-1]).values()), flush=True)
        time.sleep(1 / POLLS)
    tv.close()
    web.ending.set()
    until(lambda: gateway.metric("semcast_source_up") == 0)
    last = gateway.send("end")["sequence"]
    until(lambda: all(one.cursor >= last for one in listeners))
    total = int(gateway.metric("semcast_events_total"))
    print(f"{total} events to each of {len(listeners)} listeners")
    failures = [f"{len(tv.refused)} messages were refused"] * bool(tv.refused)
    failures += [
        f"a listener got {one.count} events, {one.faults} amiss"
        for one in listeners
        if (one.count, one.faults) != (total, 0)
    ]
    failures += ["the load was not reached"] * (total < 0.8 * seconds * (APP_MESSAGES + AIR_MESSAGES))
    for name, slack in SLACK.items():
        before, after = (max(getattr(one, name) for one in part) for part in (samples[10:20], samples[20:]))
        print(f"{name}: peak {before:g} in the middle third, {after:g} in the last")
        failures += [f"{name} grows"] * (after > before + slack)
    return failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("minutes", type=float, nargs="?", default=20, help="under 5, the gateway is still warming up")
    parser.add_argument("--nats", action="store_true", help="keep the journal in a NATS server")
    asked = parser.parse_args()
    with contextlib.ExitStack() as stack:
        folder, web = Path(stack.enter_context(tempfile.TemporaryDirectory())), Server()
        stack.callback(web.close)
        show = web.add("/show.js", SCRIPT)
        # The journal grows until its limit, which has to come within the first third.
        (folder / "soak.toml").write_text(f'[journal]\nmax_age = "{round(asked.minutes * 15)}s"')
        source = web.add("/air", lambda request: None if web.ending.is_set() else broadcast(request, show, web.ending))
        options = ["--config", folder / "soak.toml", "--offline", "--allow-host", web.host, "--source", f"air={source}"]
        if asked.nats:
            server = Nats(folder / "nats").start()
            stack.callback(server.kill)
            options += ["--nats", server.url]
        failures = soak(
            stack.enter_context(contextlib.closing(Gateway(folder / "data", *options))), web, asked.minutes * 60
        )
    sys.exit("\n".join(failures) or print("flat"))


if __name__ == "__main__":
    main()
