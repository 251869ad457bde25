"""Gateways that write the same thing to NATS at the same moment."""

import contextlib
import json
import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import inline, until
from jetstream import either_server, three_nodes

ROUNDS = 30


@pytest.fixture
def follow(serve, tmp_path):
    """Starts a gateway whose source `air` carries the numbers that are given to its `hear`."""
    pipes = []

    def start(server):
        pipes.append(tmp_path / f"air{len(pipes)}")
        os.mkfifo(pipes[-1])
        gateway = serve("--offline", "--nats", server.url, "--source", f"air={pipes[-1]}")
        pipe = files.enter_context(pipes[-1].open("w", buffering=1))
        gateway.hear = lambda numbers: pipe.write(
            "".join(json.dumps({"private_data": inline(n=number)}) + "\n" for number in numbers)
        )
        return gateway

    with contextlib.ExitStack() as files:
        yield start


@pytest.fixture
def nodes(nats):
    return three_nodes(nats)


@pytest.fixture
def two(serve, nodes):
    return [serve("--offline", "--nats", node.url) for node in nodes[:2]]


def at_once(*calls):
    with ThreadPoolExecutor(len(calls)) as pool:
        return [future.result() for future in [pool.submit(*call) for call in calls]]


def replay(gateway, last, query="after=0"):
    events = gateway.events(query).through(lambda event: event.get("sequence") == last["sequence"])
    return [{name: value for name, value in event.items() if name != "replayed"} for event in events]


def numbers(events):
    return [event["data"]["n"] for event in events if "n" in event["data"]]


def duplicates(gateways):
    return sum(gateway.metric("semcast_twin_events_total") for gateway in gateways)


@either_server
@pytest.mark.parametrize("fault", ["none", "the leader dies"])
def test_racing_gateways_give_each_event_once_and_in_order(serve, follow, nodes, fault):
    gateways = [follow(node) for node in nodes[:2]]
    live = gateways[0].events("after=0")
    # Each number rightly comes twice.
    signal = [number // 2 for number in range(10 * ROUNDS)]
    heard = []
    for start in range(0, len(signal), 10):
        for gateway in gateways:
            gateway.hear(signal[start : start + 10])
        if fault != "none" and start == len(signal) // 2:
            until(lambda: next((node for node in nodes if node.leads()), None)).kill()
        while len(numbers(heard)) < start + 10:
            heard.append(live.next())
    # The one more is `tv.source`.
    until(lambda: duplicates(gateways) >= len(signal) + 1)
    last = gateways[0].send("end")
    heard += live.through(lambda event: event["id"] == last["id"])
    assert numbers(heard) == signal
    assert [event["type"] for event in heard] == ["tv.source", *["tv.sem"] * len(signal), "tv.message"]

    late = serve("--offline", "--nats", next(node for node in nodes if node.process.poll() is None).url)
    for gateway in [*gateways, late]:
        assert [event["id"] for event in replay(gateway, last)] == [event["id"] for event in heard]
        assert gateway.metric("semcast_events_not_stored_total") == 0


@either_server
def test_a_raced_code_gives_one_token(two):
    def pair(client, code):
        return client.post("/v1/pair", json={"code": code, "name": "phone"}).status_code

    clients = [gateway.client(None) for gateway in two]
    # A gateway stops answering after ten wrong codes.
    for _ in range(9):
        code = two[0].http.post("/v1/pairing-codes", json={}).json()["code"]
        assert sorted(at_once(*[(pair, client, code) for client in clients])) == [200, 401]
    assert len(two[1].devices()) == 9


@either_server
def test_racing_changes_undo_neither_each_other_nor_a_revocation(serve, nodes, two):
    a, b = two
    phones = [a.pair() for _ in range(ROUNDS)]

    def change(gateway, phone, fields):
        return gateway.http.patch(f"/v1/devices/{phone['id']}", json=fields).status_code

    def revoke(gateway, phone):
        return gateway.http.delete(f"/v1/devices/{phone['id']}").status_code

    for phone in phones:
        assert at_once((change, a, phone, {"name": "sofa"}), (change, b, phone, {"delay_ms": 5})) == [200, 200]
    for gateway in two:
        assert [(one["name"], one["delay_ms"]) for one in gateway.devices()] == [("sofa", 5)] * ROUNDS

    for phone in phones:
        assert at_once((revoke, a, phone), (change, b, phone, {"name": "back"})) in ([204, 200], [204, 404])
    for gateway in [a, b, serve("--offline", "--nats", nodes[2].url)]:
        assert gateway.devices() == []


def test_a_write_that_lost_is_no_event_and_no_gap_on_any_gateway(serve, follow, nats):
    server = nats()
    gateway = follow(server)
    live = gateway.events("after=0")

    def give_twice(number):
        """Stores a second write of the event, as an old cluster does when two gateways race."""
        gateway.hear([number])
        event = live.through(lambda event: event["type"] in ("tv.sem", "tv.gap"))[-1]
        assert event["data"].get("n") == number
        return event, server.request(*server.message(int(event["sequence"])))["seq"]

    first, first_lost = give_twice(1)
    second, second_lost = give_twice(1)
    # A gateway that has only heard of that sequence as dropped may hand it out as a cursor.
    resumed = gateway.events(f"after={second_lost}")
    last = gateway.send("end")
    assert live.next() == resumed.next() == last

    after_first = f"after={first['sequence']}"
    for one in [gateway, serve("--offline", "--nats", server.url)]:
        assert replay(one, last, after_first) == [second, last]

    # Once the winner is dropped, a new gateway must still not take the loser for an event.
    server.call("STREAM.PURGE.semcast_events", seq=first_lost)
    assert replay(serve("--offline", "--nats", server.url), last) == [second, last]
