import json
import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from edges import KIB, Caller, lasting, refusal
from harness import PATIENCE, semcast, until


@pytest.mark.waits
def test_the_wait_for_nats_at_start(nats, tmp_path):
    flags = ["--no-discovery", "--listen", "127.0.0.1:0", "--data-dir", tmp_path / "x"]
    with socket.socket() as refusing, lasting(0):
        refusing.bind(("127.0.0.1", 0))
        assert "NATS" in refusal(semcast("serve", *flags, "--nats", f"nats://127.0.0.1:{refusing.getsockname()[1]}"))
    (tmp_path / "a.toml").write_text("[nats]\nreplicas = 3")
    with lasting(30):
        assert "replicas" in refusal(semcast("serve", *flags, "--config", tmp_path / "a.toml", "--nats", nats().url))


@pytest.mark.waits
def test_the_wait_for_nats(serve, nats):
    server = nats()
    gateway = serve("--nats", server.url)
    server.kill()

    def ask(pause, route, token, body=None):
        time.sleep(pause)
        start = time.monotonic()
        return Caller(gateway.listen, token)(route, body), round(time.monotonic() - start)

    requests = [
        (0, "POST /v1/messages", gateway.token, {"private_data": "GO"}),
        (0, "POST /v1/pairing-codes", gateway.token, {}),
        (0, "GET /v1/now", "unknown"),
        (1, "GET /v1/now", "unknown too"),
    ]
    with ThreadPoolExecutor(len(requests)) as pool:
        answers = list(pool.map(lambda one: ask(*one), requests))
    assert all(status == 500 and 13 <= seconds <= 18 for status, seconds in answers), answers


@pytest.mark.waits
@pytest.mark.parametrize(("count", "size", "fitting"), [(4100, 1, [4096]), (130, 60_000, range(115, 120))])
def test_events_held_while_nats_is_away(serve, nats, tmp_path, count, size, fitting):
    """A message of 60,000 bytes is held as text and as base64."""
    server, pipe = nats(), tmp_path / "a"
    os.mkfifo(pipe)
    gateway = serve("--nats", server.url, "--source", pipe)
    events = gateway.socket("/v1/events?type=tv.message", max_queue=None)
    with pipe.open("w", buffering=1) as source:
        source.write('{"private_data": "first"}\n')
        events.recv(PATIENCE)
        server.kill()
        source.writelines(json.dumps({"private_data": "x" * size, "messageid": str(n)}) + "\n" for n in range(count))
        until(lambda: gateway.metric("semcast_events_not_stored_total") >= count - max(fitting), 60)
        time.sleep(3)
        server.start()
        numbers = []
        while count - 1 not in numbers[-1:]:
            numbers.append(int(json.loads(events.recv(PATIENCE))["messageid"]))
    assert len(numbers) in fitting and numbers == list(range(count - len(numbers), count))


def test_an_event_over_the_servers_largest_payload(serve, nats, tmp_path):
    (tmp_path / "nats.conf").write_text(f"max_payload: {64 * KIB}")
    gateway = serve("--nats", nats("--config", tmp_path / "nats.conf").url)
    for size, status in [(27_000, 200), (28_100, 500), (1, 200)]:
        assert gateway.http.post("/v1/messages", json={"private_data": "x" * size}).status_code == status


@pytest.mark.parametrize(("table", "words"), [(f'name = "{"n" * 33}"', "1 to 32"), ("replicas = 6", "1 to 5")])
def test_the_settings(serve, nats, tmp_path, table, words):
    (tmp_path / "a.toml").write_text(f'[nats]\nname = "{"n" * 32}"')
    serve("--config", tmp_path / "a.toml", "--nats", nats().url).send("GO")
    (tmp_path / "a.toml").write_text(f"[nats]\n{table}")
    flags = ["--no-discovery", "--listen", "127.0.0.1:0", "--data-dir", tmp_path / "x", "--config", tmp_path / "a.toml"]
    assert words in refusal(semcast("serve", *flags))


@pytest.mark.waits
def test_how_far_apart_two_gateways_may_be(serve, nats, tmp_path):
    server, pipes = nats(), [tmp_path / "a", tmp_path / "b"]
    for pipe in pipes:
        os.mkfifo(pipe)
    ahead, _ = (serve("--nats", server.url, "--source", f"air={pipe}") for pipe in pipes)
    events = ahead.events("type=tv.message")
    with pipes[0].open("w", buffering=1) as first, pipes[1].open("w", buffering=1) as second:
        for pause, source, texts in [
            (0, first, ["edge", "past"]),
            (28, second, ["edge"]),
            (4, second, ["past", "end"]),
        ]:
            time.sleep(pause)
            source.write("".join(json.dumps({"private_data": text}) + "\n" for text in texts))
        assert [event["data"]["text"] for event in events.take(4)] == ["edge", "past", "past", "end"]


def test_replies_on_their_way_to_other_gateways(serve, nats):
    """The client's own queue holds some too."""
    server = nats()
    gateway = serve("--nats", server.url)
    owner, tv = Caller(gateway.listen, gateway.token), gateway.socket("/v1/tv", max_queue=None)
    server.kill()
    for number in range(4000):
        assert owner("POST /v1/replies", {"data": number}) == 202
    assert [json.loads(tv.recv(PATIENCE))["data"] for _ in range(4000)] == list(range(4000))
    assert 0 < gateway.metric("semcast_limits_met_total", limit="reply_relay") <= 4000 - 1024
