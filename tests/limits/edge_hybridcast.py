import json

import pytest
from edges import KIB, MIB, Caller, after, close_code, lasting, padded
from hybridcast import App, Tv, approve, resource, roles
from websockets.exceptions import InvalidStatus


@pytest.fixture
def receiver(serve):
    return serve("--offline", "--hybridcast-receiver")


@pytest.fixture
def tv(web):
    tv = Tv(web)
    yield tv
    web.ending.set()
    tv.server.shutdown()


@pytest.fixture
def companion(serve, tv):
    gateway = serve("--offline", "--hybridcast-tv", tv.url)
    tv.accept()
    return gateway


def channels(count):
    listed = [{"resource": resource(4, 1, n), "broadcast_channel_name": f"c{n}"} for n in range(count)]
    return {"head": {"code": 200, "message": "OK"}, "body": {"media": [{"type": "BS", "channels": listed}]}}


def test_approved_addresses(receiver):
    owner = Caller(receiver.listen, receiver.token)
    assert [owner(f"PUT /v1/hybridcast/apps/127.0.{n // 200}.{n % 200 + 1}") for n in range(257)] == [200] * 256 + [400]
    assert "256" in owner.text


def test_waiting_addresses_and_an_addresss_sockets(receiver):
    for number in range(33):
        Caller(receiver.listen, source=f"127.0.0.{number + 2}")("GET /hybridcast/control/status")
    assert len(roles(receiver)["receiver"]["apps"]) == 32
    approve(receiver)
    for _ in range(16):
        App(receiver).connect()
    with pytest.raises(InvalidStatus):
        App(receiver).connect()


def test_how_long_an_address_waits(skip_ahead, receiver):
    App(receiver).call("status")
    for seconds, count in [(595, 1), (601, 0)]:
        skip_ahead(seconds)
        owner = Caller(receiver.listen, receiver.token)
        assert owner("GET /v1/hybridcast") == 200 and len(owner.json()["receiver"]["apps"]) == count


def test_an_apps_frame_and_request(receiver):
    app, tv = App(approve(receiver)).connect(), receiver.socket("/v1/tv")
    frame = {"message": {"devid": "", "sendTextToHostDevice": {"text": "hello"}}}
    app.socket.send(padded(frame, 16 * KIB))
    assert json.loads(tv.recv(10))["data"] == "hello"
    app.socket.send(padded(frame, 16 * KIB + 1))
    assert close_code(app.socket) == 1009
    bodies = (padded({"resource": resource(4, 1, 1), "hybridcast": {}}, 16 * KIB + past) for past in (0, 1))
    route = "POST /hybridcast/control/hybridcast?mode=tune"
    assert [Caller(receiver.listen)(route, body) for body in bodies] == [201, 400]


def test_a_tvs_answer(companion, web):
    for size, status in [(MIB, 200), (MIB + 1, 502)]:
        web.add("/control/channels?media=ALL", padded(channels(1), size))
        assert companion.http.get("/v1/hybridcast/channels").status_code == status


def test_a_tvs_channels(companion, web):
    web.add("/control/channels?media=ALL", json.dumps(channels(2049)))
    assert len(companion.http.get("/v1/hybridcast/channels").json()) == 2048


@pytest.mark.waits
def test_the_wait_for_a_tvs_answer(companion, web):
    for seconds, status in [(4, 200), (6, 502)]:
        web.add("/control/channels?media=ALL", after(seconds, json.dumps(channels(1))))
        assert companion.http.get("/v1/hybridcast/channels").status_code == status


def test_a_tvs_text_and_frame(companion, tv):
    listener = companion.events("type=tv.message")
    tv.say("y" * (64 * KIB + 1))
    tv.say("x" * 64 * KIB)
    assert listener.next()["data"]["text"] == "x" * 64 * KIB
    frame = {"message": {"devid": "", "sendTextToCompanionDevice": {"text": "edge"}}}
    tv.socket.send(padded(frame, 512 * KIB))
    assert listener.next()["data"]["text"] == "edge"
    tv.socket.send(padded(frame, 512 * KIB + 1))
    tv.accept()
    assert companion.metric("semcast_limits_met_total", limit="frame_size") == 1


@pytest.mark.waits
def test_the_wait_for_a_tv_to_tune(companion, tv):
    tv.answer("hybridcast?mode=tune", {"taskid": "1"}, 201)
    tv.answer("hybridcast", {"taskid": "1", "result": {"status": "InProcess"}})
    with lasting(15):
        answer = companion.http.post("/v1/hybridcast/tune", json={"channel": "4.1.1"})
    assert answer.status_code == 502 and "15s" in answer.text
