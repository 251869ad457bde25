import json
import signal
import socket

import pytest
from harness import event_of, inline, until, validate
from jetstream import either_journal
from websockets.exceptions import ConnectionClosed

pytestmark = either_journal


def read_sse(lines, count):
    events, fields = [], {}
    for line in lines:
        name, _, value = line.partition(": ")
        fields[name] = value
        if not line and "data" in fields:
            events.append(event_of(fields.pop("data")))
            assert fields["id"] == events[-1]["sequence"]
        if len(events) == count:
            return events


def test_websocket_and_sse_give_the_same_filtered_events(gateway):
    query = "type=tv.sem&subject=goal,foul&source=api"
    listener = gateway.events(query)
    with gateway.client(None).stream("GET", f"/v1/events?{query}&access_token={gateway.token}") as stream:
        sent = [
            gateway.send(one) for one in [inline("goal", text="a\n\u2028b"), inline("corner"), "GO", inline("foul")]
        ]
        assert listener.take(2) == read_sse(stream.iter_lines(), 2) == [sent[0], sent[3]]


def test_last_event_id_overrides_after(gateway):
    first, second = gateway.send("1"), gateway.send("2")
    with gateway.http.stream("GET", "/v1/events?after=0", headers={"last-event-id": first["sequence"]}) as stream:
        third = gateway.send("3")
        assert read_sse(stream.iter_lines(), 2) == [second | {"replayed": True}, third]


def test_the_tv_socket_answers_each_frame_in_order(gateway):
    tv = gateway.socket("/v1/tv")
    for frame in [json.dumps({"private_data": inline(), "scheme": "urn:x"}), "{", json.dumps({"private_data": "GO"})]:
        tv.send(frame)
    goal, error, plain = (validate(json.loads(tv.recv()), "api.schema.json#/$defs/TvFrame") for _ in range(3))
    assert (goal["event"]["source"], goal["event"]["scheme"]) == ("/sources/tv", "urn:x")
    assert (error["type"], error["status"], plain["type"]) == ("error", 400, "ack")
    assert gateway.http.get("/v1/now").json()["sources"]["tv"]["last_sem"] == goal["event"]


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"", 400, "not a JSON object"),
        (b"{}", 400, "exactly one"),
        (b'{"private_data": 5}', 400, "neither"),
        (b'{"private_data_base64": "%"}', 400, "not base64"),
        (json.dumps({"private_data": "x" * 65537}).encode(), 413, "64 KiB"),
    ],
    ids=range(5),
)
def test_a_bad_body_is_named(gateway, body, status, cause):
    answer = gateway.http.post("/v1/messages", content=body)
    assert (answer.status_code, answer.headers["content-type"]) == (status, "application/problem+json")
    assert cause in answer.json()["detail"]
    assert gateway.send("x" * 65536)["type"] == "tv.message"


def test_a_listener_that_stops_reading_is_closed_and_delays_nobody(gateway):
    host, port = gateway.listen.split(":")
    with socket.create_connection((host, int(port))) as deaf:
        deaf.sendall(f"GET /v1/events?access_token={gateway.token} HTTP/1.1\r\nHost: {host}\r\n\r\n".encode())
        listener = gateway.events()
        until(lambda: gateway.metric("semcast_listeners") == 2)
        for _ in range(30):
            assert gateway.send("x" * 60000) == listener.next()
        until(lambda: gateway.metric("semcast_listeners") == 1)
    assert gateway.metric("semcast_limits_met_total", limit="not_reading") == 1


def test_sigterm_finishes_what_has_arrived(gateway, web):
    listener, tv = gateway.events(), gateway.socket("/v1/tv")
    message = {"is_transposable": True, "sEM_source_type": "external", "sEM_source_url": web.add("/a", web.hang)}
    tv.send(json.dumps({"private_data": message}))
    until(lambda: web.hits)
    gateway.process.send_signal(signal.SIGTERM)
    assert listener.next() == json.loads(tv.recv())["event"]
    with pytest.raises(ConnectionClosed) as closed:
        listener.next()
    assert (closed.value.rcvd.code, gateway.process.wait(10)) == (1001, 0)


def test_an_event_stream_opens_with_its_cursor(gateway):
    before = gateway.send("1")
    with gateway.http.stream("GET", "/v1/events") as stream:
        assert next(stream.iter_lines()) == f"id: {before['sequence']}"
