"""Measures what a large installation is sized from, on three NATS servers and two gateways on this machine.

SEMCAST_BIN=target/release/semcast target/venv/bin/python tests/faults/scale.py [DEVICES] [LISTENERS]
"""

import argparse
import contextlib
import hashlib
import json
import re
import resource
import socket
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))

from harness import PATIENCE, Gateway, inline, until
from jetstream import Nats, three_nodes

GOAL = json.dumps({"private_data": inline(time="23:05", player_name="Hanako", role="scorer")})


def memory(gateway: Gateway) -> int:
    return int(re.findall(r"RssAnon:\s*(\d+)", Path(f"/proc/{gateway.process.pid}/status").read_text())[0]) * 1024


def processor(gateway: Gateway) -> float:
    """Seconds that its serving thread has run, which other work on the machine changes little."""
    return int(Path(f"/proc/{gateway.process.pid}/schedstat").read_text().split()[0]) / 1e9


def timed(work: Callable[[], object]) -> float:
    start = time.monotonic()
    work()
    return time.monotonic() - start


def seed(server: Nats, count: int) -> None:
    """Writes devices into the bucket as gateways do. A device's token is its number."""
    with socket.create_connection(("127.0.0.1", server.port), PATIENCE) as link, link.makefile("rwb") as wire:
        wire.write(b'CONNECT {"verbose":false}\r\nSUB done 1\r\n')
        for number in range(count):
            access = {"token": hashlib.sha256(str(number).encode()).hexdigest()}
            row = {"id": f"{number:018x}", "name": "phone", "role": "device", "delay_ms": 0, "filter": {}}
            row |= {"paired_at": "2026-06-14T10:23:05.120123456Z", "access": access}
            text = json.dumps(row | {"due_through": "0" * 20, "home": "0" * 12}, separators=(",", ":"))
            waits = number % 500 == 499 or number == count - 1
            wire.write(f"PUB $KV.semcast_state.device.{row['id']} {'done ' * waits}{len(text)}\r\n{text}\r\n".encode())
            if waits:
                wire.write(b"PONG\r\n")
                wire.flush()
                assert any(b'"seq"' in line for line in wire)


def listen(gateway: Gateway, token: int) -> socket.socket:
    host, port = gateway.listen.split(":")
    link = socket.create_connection((host, int(port)), PATIENCE)
    headers = (
        f"Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: {'A' * 22}=="
    )
    link.sendall(f"GET /v1/events?access_token={token} HTTP/1.1\r\nHost: {host}\r\n{headers}\r\n\r\n".encode())
    assert b" 101 " in link.recv(4096)
    return link


def measure(near: Gateway, far: Gateway, nodes: list[Nats], devices: int, listeners: int) -> None:
    tv = near.socket("/v1/tv", max_queue=None)

    def score(links: list[socket.socket], count: int = 1) -> None:
        for _ in range(count):
            tv.send(GOAL)
        for link in links:
            while b"goal" not in link.recv(4096):
                pass
        assert all(json.loads(tv.recv(PATIENCE))["type"] == "ack" for _ in range(count))

    empty = memory(far)
    far.kill()
    seed(nodes[0], devices)
    print(f"a gateway starts with {devices} devices in {timed(far.start):.1f} s")
    print(f"memory of a paired device: {(memory(far) - empty) / devices:.0f} bytes")
    print(f"in NATS: {nodes[0].stream('KV_semcast_state')['state']['bytes'] / devices:.0f} bytes")
    with listen(far, 0) as link:
        times = [timed(lambda: score([link])) for _ in range(300)]
    print(f"from a message on one gateway to a listener on another: median {statistics.median(times) * 1e3:.2f} ms")

    before, busy = memory(far), processor(far)
    links = [listen(far, token) for token in range(listeners)]
    print(f"processor time of a connection: {(processor(far) - busy) / listeners * 1e6:.0f} us")
    busy, times = processor(far), [timed(lambda: score(links)) for _ in range(10)]
    print(f"processor time of a delivery: {(processor(far) - busy) / listeners / 10 * 1e6:.1f} us")
    print(f"to the last of {listeners} listeners: median {statistics.median(times) * 1e3:.0f} ms")
    print(f"memory of a listener: {(memory(far) - before) / listeners:.0f} bytes")
    for link in links:
        link.close()
    until(lambda: far.metric("semcast_listeners") == 0)
    print(f"one gateway stores {2000 / timed(lambda: score([], 2000)):.0f} events a second")
    print(f"an event: {len(near.http.post('/v1/messages', content=GOAL).content)} bytes")

    def pair() -> None:
        code = near.http.post("/v1/pairing-codes", json={}).json()["code"]
        near.http.post("/v1/pair", json={"code": code, "name": "phone"}).raise_for_status()

    near.http.event_hooks = {}
    print(f"a code and its pairing: median {statistics.median(timed(pair) for _ in range(200)) * 1e3:.1f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("devices", type=int, nargs="?", default=100_000)
    parser.add_argument("listeners", type=int, nargs="?", default=10_000)
    asked = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, [resource.getrlimit(resource.RLIMIT_NOFILE)[1]] * 2)
    with contextlib.ExitStack() as stack:
        folder, names = Path(stack.enter_context(tempfile.TemporaryDirectory())), iter("abcde")

        def start(*options: str) -> Nats:
            server = Nats(folder / next(names), *options).start()
            stack.callback(server.kill)
            return server

        nodes = three_nodes(start)
        near, far = (
            stack.enter_context(contextlib.closing(Gateway(folder / next(names), "--offline", "--nats", node.url)))
            for node in nodes[:2]
        )
        measure(near, far, nodes, asked.devices, asked.listeners)


if __name__ == "__main__":
    main()
