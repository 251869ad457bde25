import json
import time

import pytest
from edges import KIB, Caller, lasting
from harness import PATIENCE, inline, until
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
    assert [pair(owner, code(owner)) for _ in range(4097)] == [201] * 4096 + [507]
    assert "4096" in owner.text


def test_a_devices_sockets(gateway):
    token = gateway.pair()["token"]
    listeners = [gateway.events(token=token) for _ in range(64)]
    with pytest.raises(InvalidStatus, match="429"):
        gateway.events(token=token)
    assert gateway.send(inline()) == listeners[-1].next()


def test_a_devices_name(owner):
    assert [pair(owner, code(owner), "居" * length) for length in (64, 65)] == [201, 400]


def test_open_pairing_codes(owner):
    codes = [code(owner) for _ in range(65)]
    assert [pair(owner, one) for one in codes[:2]] == [401, 201]


def test_a_pairing_codes_life(skip_ahead, gateway, owner):
    codes = [code(owner) for _ in range(2)]
    for seconds, status in [(295, 201), (301, 401)]:
        skip_ahead(seconds)
        assert pair(Caller(gateway.listen), codes.pop()) == status


def test_wrong_pairing_codes(skip_ahead, gateway, owner):
    good = code(owner)
    for address in range(100):
        guesser = Caller(gateway.listen, source=f"127.0.0.{address + 2}")
        assert [pair(guesser, "00000000") for _ in range(11)] == [401] * 10 + [429]
    assert pair(Caller(gateway.listen), good) == 429
    skip_ahead(60)
    assert pair(Caller(gateway.listen), good) == 201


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
