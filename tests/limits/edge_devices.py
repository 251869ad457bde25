import json
import socket
import subprocess
import sys
import time
from itertools import pairwise

import pytest
from edges import KIB, Caller, lasting
from harness import BINARY, PATIENCE, inline, until
from robot import Robot
from websockets.exceptions import InvalidStatus


def code(owner):
    assert owner("POST /v1/pairing-codes", {"role": "device"}) == 200, owner.text
    return owner.json()["code"]


def pair(caller, code, name="phone"):
    return caller("POST /v1/pair", {"code": code, "name": name})


@pytest.fixture
def owner(gateway):
    return Caller(gateway.listen, gateway.token)


def test_paired_devices(owner):
    assert [pair(owner, code(owner)) for _ in range(4097)] == [200] * 4096 + [507]
    assert "4096" in owner.text


def test_a_devices_sockets(gateway):
    token = gateway.pair()["token"]
    listeners = [gateway.events(token=token) for _ in range(64)]
    with pytest.raises(InvalidStatus, match="429"):
        gateway.events(token=token)
    assert gateway.send(inline()) == listeners[-1].next()


def test_a_devices_name(owner):
    assert [pair(owner, code(owner), "居" * length) for length in (64, 65)] == [200, 400]


def test_open_pairing_codes(owner):
    codes = [code(owner) for _ in range(65)]
    assert [pair(owner, one) for one in codes[:2]] == [401, 200]


def test_a_pairing_codes_life(skip_ahead, gateway, owner):
    codes = [code(owner) for _ in range(2)]
    for seconds, status in [(295, 200), (301, 401)]:
        skip_ahead(seconds)
        assert pair(Caller(gateway.listen), codes.pop()) == status


def test_wrong_pairing_codes(skip_ahead, gateway, owner):
    good = code(owner)
    for address in range(100):
        guesser = Caller(gateway.listen, source=f"127.0.0.{address + 2}")
        assert [pair(guesser, "00000000") for _ in range(11)] == [401] * 10 + [429]
    assert pair(Caller(gateway.listen), good) == 429
    skip_ahead(60)
    assert pair(Caller(gateway.listen), good) == 200


def test_a_delay(gateway):
    path = f"/v1/devices/{gateway.pair()['id']}"
    assert [gateway.http.patch(path, json={"delay_ms": ms}).status_code for ms in (300_000, 300_001)] == [200, 400]


def test_events_that_a_sources_delay_holds(serve, tmp_path):
    (tmp_path / "a.jsonl").write_text("".join(f'{{"private_data": "m{n}"}}\n' for n in range(6000)))
    (tmp_path / "a.toml").write_text('[[source]]\ninput = "a.jsonl"\ndelay_ms = 300000')
    gateway = serve("--config", tmp_path / "a.toml")
    until(lambda: gateway.metric("semcast_conversion_seconds_count") >= 4096)
    time.sleep(1)
    assert gateway.metric("semcast_conversion_seconds_count") <= 4098
    events = gateway.socket("/v1/events?type=tv.message")
    gateway.http.patch("/v1/sources/a", json={"delay_ms": 0})
    assert [json.loads(events.recv(PATIENCE))["data"]["text"] for _ in range(6000)] == [f"m{n}" for n in range(6000)]


def test_a_replys_size(gateway):
    phone = Caller(gateway.listen, gateway.pair()["token"])
    assert [phone("POST /v1/replies", {"data": "x" * (4 * KIB - 2 + past)}) for past in (0, 1)] == [202, 413]


def test_the_rate_of_replies(gateway):
    phone, start, statuses = Caller(gateway.listen, gateway.pair()["token"]), time.monotonic(), []
    while time.monotonic() - start < 2:
        statuses.append(phone("POST /v1/replies", {"data": 1}))
        time.sleep(0.01)
    assert statuses[:20] == [202] * 20 and set(statuses) == {202, 429}
    assert 28 <= statuses.count(202) <= 20 + 5 * (time.monotonic() - start)


@pytest.mark.waits
def test_a_dialled_devices_handshake(gateway, web):
    with lasting(5):
        assert gateway.http.post("/v1/devices", json={"url": web.add("/", web.hang).replace("http", "ws")}).is_error


def test_replies_that_an_app_has_not_read(gateway, owner):
    """The sockets' buffers hold some too."""
    tv = gateway.socket("/v1/tv", max_queue=1, compression=None)
    for number in range(3000):
        assert owner("POST /v1/replies", {"data": [number, "x" * 4000]}) == 202
    numbers = []
    while 2999 not in numbers[-1:]:
        numbers.append(json.loads(tv.recv(PATIENCE))["data"][0])
    assert numbers[-1024:] == list(range(3000 - 1024, 3000)) and numbers[-1025] < 3000 - 1025


@pytest.mark.waits
def test_time_between_dials_of_a_device(gateway, tmp_path):
    robot, dials = Robot(tmp_path / "secret"), []
    assert gateway.http.post("/v1/devices", json={"url": robot.url}).json()["connected"]
    robot.close()
    with socket.create_server(robot.address) as hanging_up:
        robot.link.close()
        while len(dials) < 8:
            hanging_up.accept()[0].close()
            dials.append(time.monotonic())
    gaps = [b - a for a, b in pairwise(dials)]
    assert gaps[0] < 1 and gaps[-2:] == pytest.approx([15, 15], abs=0.5)


ADVERTISER = """
import socket, sys, time
from zeroconf import ServiceInfo, Zeroconf
kind, network = "_semcast-device._tcp.local.", Zeroconf(interfaces=["10.44.0.2"])
for n in range(257):
    where = {"addresses": [socket.inet_aton("10.44.0.2")], "server": "robots.local.", "properties": {"id": str(n)}}
    network.registry.async_add(ServiceInfo(kind, f"r{n}.{kind}", 9000, **where))
print("ready", flush=True)
time.sleep(120)
"""


def test_advertised_devices(lan, tmp_path):
    hub, log = lan.host(1), tmp_path / "hub.log"
    assert lan.start(lan.host(2), sys.executable, "-c", ADVERTISER, stdout=subprocess.PIPE).stdout.readline()
    with log.open("w") as file:
        lan.start(hub, BINARY, "serve", "--offline", "--listen", ":8244", "--data-dir", tmp_path / "x", stderr=file)
    until(lambda: "the oldest is forgotten" in log.read_text(), 60)
    assert len(lan.run(hub, BINARY, "devices", "--json", "--data-dir", tmp_path / "x").splitlines()) == 256
