import contextlib
import json
import os
import resource
import time

import pytest
from edges import KIB, MIB, Caller, close_code, dial, lasting, padded
from harness import PATIENCE, external, until

UPGRADE = (
    f"Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: {'A' * 22}==\r\n"
)


def request(gateway, route, more=""):
    return f"{route} HTTP/1.1\r\nHost: {gateway.listen}\r\nAuthorization: Bearer {gateway.token}\r\n{more}\r\n".encode()


def test_the_journals_size(gateway):
    owner = Caller(gateway.listen, gateway.token)
    first, sizes = gateway.send("first"), []
    gateway.send("second")
    for number in range(600):
        assert owner("POST /v1/messages", {"private_data": "x" * 60_000}) == 200
        if number > 400 and number % 10 == 0:
            sizes.append(gateway.metric("semcast_journal_bytes"))
    assert 62 * MIB < max(sizes) <= 64 * MIB
    assert gateway.events(f"after={first['sequence']}").next()["type"] == "tv.gap"


def test_the_journals_age(skip_ahead, gateway):
    first, _ = gateway.send("first"), gateway.send("second")
    for seconds, kind in [(24 * 3600 - 60, "tv.message"), (24 * 3600 + 60, "tv.gap")]:
        gateway.kill()
        skip_ahead(seconds)
        gateway.start()
        gateway.send("later")
        assert gateway.events(f"after={first['sequence']}").next()["type"] == kind


def test_connections(gateway):
    ceiling = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if ceiling < 17_000:
        pytest.skip("the system allows too few open files")
    resource.setrlimit(resource.RLIMIT_NOFILE, (17_000, ceiling))
    with contextlib.ExitStack() as stack:
        for number in range(16_384):
            listener = stack.enter_context(dial(gateway.listen, f"127.0.0.{1 + number % 16}"))
            listener.sendall(request(gateway, "GET /v1/events", UPGRADE))
            assert listener.recv(999).startswith(b"HTTP/1.1 101")
        assert stack.enter_context(dial(gateway.listen)).recv(1) == b""
        until(lambda: "refuses another" in gateway.log())
    until(lambda: gateway.process.poll() is None and not time.sleep(1))
    assert gateway.send("after")["type"] == "tv.message"


def test_request_headers(gateway):
    def status(size):
        with dial(gateway.listen) as peer:
            spare = size - len(request(gateway, "GET /v1/now", "X: \r\n"))
            peer.sendall(request(gateway, "GET /v1/now", f"X: {'x' * spare}\r\n"))
            return peer.recv(12)[-3:]

    assert [status(32 * KIB), status(32 * KIB + 1)] == [b"200", b"431"]


@pytest.mark.waits
@pytest.mark.parametrize("start", [b"", b"GET /healthz HTTP/1.1\r\n"], ids=["nothing", "half"])
def test_the_wait_for_headers(gateway, start):
    with dial(gateway.listen) as peer, lasting(10):
        peer.sendall(start)
        assert peer.recv(99) == b""


@pytest.mark.waits
def test_the_wait_for_a_body(gateway):
    with dial(gateway.listen) as peer, lasting(10):
        peer.sendall(request(gateway, "POST /v1/messages", "Content-Length: 9\r\n") + b"{")
        assert peer.recv(12) == b"HTTP/1.1 408"


def test_a_messages_body_and_frame(gateway):
    edge, past = (padded({"private_data": "GO"}, 512 * KIB + more) for more in (0, 1))
    assert [gateway.http.post("/v1/messages", content=body).status_code for body in (edge, past)] == [200, 413]
    tv = gateway.socket("/v1/tv")
    tv.send(edge)
    assert json.loads(tv.recv(PATIENCE))["type"] == "ack"
    tv.send(past)
    assert close_code(tv) == 1009


@pytest.mark.parametrize("label", ["scheme", "schemevalue", "messageid"])
def test_a_messages_labels(gateway, label):
    for size, status in [(1024, 200), (1025, 400)]:
        assert gateway.http.post("/v1/messages", json={"private_data": "GO", label: "x" * size}).status_code == status


def test_unanswered_frames(serve, web):
    gateway = serve("--offline", "--allow-host", web.host, "--fetch-timeout", "20s")
    tv = gateway.socket("/v1/tv", max_queue=None)
    tv.send(json.dumps({"private_data": external(web.add("/first.js", web.hang))}))
    for _ in range(254):
        tv.send('{"private_data": "queued"}')
    for name in "edge", "past":
        tv.send(json.dumps({"private_data": external(web.add(f"/{name}.js", "get_sEM = () => 1"))}))
    until(lambda: web.hits["/edge.js"])
    time.sleep(1)
    assert not web.hits["/past.js"]
    web.ending.set()
    assert [json.loads(tv.recv(PATIENCE)) for _ in range(257)][-1]["event"]["data"] == 1


def test_any_other_frame_or_body(gateway):
    edge, past = (padded({"role": "device"}, 16 * KIB + more) for more in (0, 1))
    assert [gateway.http.post("/v1/pairing-codes", content=body).status_code for body in (edge, past)] == [200, 413]
    listener = gateway.events()
    listener.socket.send(edge)
    listener.socket.ping().wait()
    assert gateway.send("GO") == listener.next()
    listener.socket.send(past)
    assert close_code(listener.socket) == 1009


def test_events_asked_for_with_last(gateway):
    for count, status in [(1000, 200), (1001, 400)]:
        with gateway.http.stream("GET", f"/v1/events?last={count}") as answer:
            assert answer.status_code == status


@pytest.mark.waits
@pytest.mark.parametrize(("pause", "closed"), [(3, 0), (7, 1)])
def test_a_peer_that_takes_no_bytes(gateway, pause, closed):
    owner = Caller(gateway.listen, gateway.token)
    for _ in range(30):
        owner("POST /v1/messages", {"private_data": "x" * 60_000})
    with dial(gateway.listen) as deaf:
        deaf.sendall(request(gateway, "GET /v1/events?after=0"))
        time.sleep(pause)
        assert gateway.metric("semcast_limits_met_total", limit="not_reading") == closed


@pytest.mark.waits
def test_a_peer_that_answers_no_ping(gateway):
    with dial(gateway.listen, patience=40) as mute:
        mute.sendall(request(gateway, "GET /v1/events", UPGRADE))
        mute.recv(999)
        assert mute.recv(2) == b"\x89\0"
        with lasting(30):
            assert mute.recv(1) == b""


def test_log_lines_that_nobody_reads(serve, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as log:
        gateway = serve("--offline", launcher=["sh", "-c", 'exec "$@" 2>"$0"', tmp_path / "pipe"])
        owner, said = Caller(gateway.listen, gateway.token), b""
        for _ in range(3000):
            owner("POST /v1/pairing-codes", {})
            assert owner("POST /v1/pair", {"code": owner.json()["code"], "name": "phone"}) == 200
        while not time.sleep(0.5) and (more := log.read(MIB)):
            said += more
    # The pipe holds some of its own.
    assert 1024 < said.count(b"paired a device") < 2000
