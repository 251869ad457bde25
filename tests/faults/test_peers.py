"""Sources, brokers and listeners that misbehave."""

import contextlib
import json
import signal
import socket

import pytest
from air import Air
from harness import inline, until
from outlets import config, reaches

pytest_plugins = ["broker"]


class FickleTuner:
    """Repeats its last message, as a broadcast does, until it is told to stall or to hang up."""

    def __init__(self, web):
        self.web, self.fault, self.count, self.url = web, None, 0, web.add("/stream", self.stream)

    def stream(self, request):
        if self.fault:
            return request.answer(status=503)
        air = Air()
        request.answer(air.tables().pcr(1, 1.1, 1.2).take())
        while not self.web.ending.wait(0.03) and not self.fault:
            if count := self.count:
                air.message(inline("air", n=count), count)
            request.wfile.write(air.pcr(1.2).take())
        if self.fault == "stall":
            self.web.ending.wait()


def strike(peer, fault):
    peer.process.send_signal(signal.SIGSTOP) if fault == "stall" else peer.close()


def mend(peer, fault):
    peer.process.send_signal(signal.SIGCONT) if fault == "stall" else peer.start()


@pytest.mark.parametrize("fault", ["stall", "flap"])
def test_a_source_fails_and_comes_back(serve, web, load, chance, rounds, fault):
    tuner = FickleTuner(web)
    gateway = serve("--offline", "--source", f"air={tuner.url}")
    traffic, listener = load(gateway, rate=40), gateway.events("after=0&subject=air")

    def air(count):
        for _ in range(count):
            tuner.count += 1
            assert listener.next()["data"]["n"] == tuner.count

    for _ in rounds(3):
        air(chance.randrange(1, 5))
        tuner.fault = fault
        until(lambda: "source" in gateway.degraded())
        assert gateway.metric("semcast_source_up", source="air") == 0
        traffic.tv.goes_on(4)
        tuner.fault = None
        until(lambda: gateway.degraded() == {})
    air(1)
    states = [event["data"]["state"] for event in traffic.verify().events if event["type"] == "tv.source"]
    assert states == ["up", *["down", "up"] * len(rounds(3))]


@pytest.mark.parametrize("fault", ["stall", "flap"])
def test_an_mqtt_broker_fails_and_holds_up_nobody(serve, broker, tmp_path, load, chance, rounds, fault):
    gateway = serve(*config(tmp_path, mqtt={"url": broker.url}))
    traffic = load(gateway, rate=100)
    for turn in rounds(4):
        reaches(gateway, "mqtt", state="up")
        strike(broker, fault)
        traffic.tv.goes_on(chance.randrange(20, 150))
        # A stall shows only when a ping goes unanswered, which the quick form does not wait for.
        if fault == "flap" or turn == 1:
            assert "outlet" in until(gateway.degraded) and gateway.metric("semcast_outlet_up") == 0
        mend(broker, fault)
    watcher = broker.watch("semcast/+/events/#")
    late = traffic.verify()
    assert traffic.tv.refused == late.gaps == []
    sequences = [json.loads(watcher.next().payload)["sequence"]]
    while sequences[-1] != late.cursor:
        sequences.append(json.loads(watcher.next().payload)["sequence"])
    assert sequences == sorted(set(sequences)) and gateway.degraded() == {}


@pytest.mark.parametrize("fault", ["stall", "flap"])
def test_nats_fails_and_a_source_loses_nothing(serve, nats, web, load, chance, rounds, fault):
    server, tuner = nats(), FickleTuner(web)
    gateway = serve("--offline", "--nats", server.url, "--source", f"air={tuner.url}")
    traffic, listener = load(gateway), gateway.events("after=0&subject=air")
    for _ in rounds(4):
        traffic.tv.goes_on(chance.randrange(1, 100))
        strike(server, fault)
        tuner.count += 1
        until(lambda: "held back" in gateway.degraded().get("journal", ""))
        assert gateway.metric("semcast_degraded", part="journal") == 1
        assert gateway.events("after=0", traffic.phone["token"]).next()["replayed"]
        mend(server, fault)
        assert listener.next()["data"]["n"] == tuner.count
        until(lambda: gateway.degraded() == {})
    assert traffic.verify().events == traffic.device.events and traffic.device.gaps == []


def test_listeners_that_never_read_are_closed_and_hold_up_nobody(gateway, load, chance, rounds):
    traffic = load(gateway, rate=50, burst=1, message=lambda: inline(pad="x" * 20_000))
    upgrade = "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"
    upgrade += f"Sec-WebSocket-Key: {'A' * 22}==\r\n"
    host, port = gateway.listen.split(":")
    for turn in rounds(3):
        with contextlib.ExitStack() as sockets:
            for headers in [upgrade, ""] * 5:
                deaf = sockets.enter_context(socket.create_connection((host, int(port))))
                query = f"{chance.choice(['after=0', 'last=0'])}&access_token={gateway.token}"
                deaf.sendall(f"GET /v1/events?{query} HTTP/1.1\r\nHost: {host}\r\n{headers}\r\n".encode())
            closed = 10 * (turn + 1)
            until(lambda closed=closed: gateway.metric("semcast_limits_met_total", limit="not_reading") == closed, 90)
            until(lambda: gateway.metric("semcast_listeners") == 1)
    assert traffic.verify().gaps == traffic.device.gaps == traffic.tv.refused == []
