"""A TV's app and a device that carry on through faults, and the check of what they saw."""

import contextlib
import itertools
import json
import threading

from harness import inline, internal, until
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect


def unmarked(event):
    """Without what differs from one delivery of an event to another."""
    return {key: value for key, value in event.items() if key not in ("replayed", "late")}


class Client(threading.Thread):
    """Tries the gateways in turn, as a load balancer would."""

    def __init__(self, gateways, token):
        super().__init__(daemon=True)
        self.gateways, self.token, self.ending = gateways, token, threading.Event()
        self.start()

    def run(self):
        for gateway in itertools.cycle(self.gateways):
            url, headers = f"ws://{gateway.listen}{self.path()}", {"authorization": f"Bearer {self.token}"}
            options = {"additional_headers": headers, "proxy": None, "close_timeout": 0.1, "max_queue": None}
            with contextlib.suppress(OSError, WebSocketException), connect(url, **options) as socket:
                self.converse(socket)
            if self.ending.wait(0.05):
                return

    def close(self):
        self.ending.set()
        self.join()


class Sender(Client):
    """Numbers its messages, and sends none twice. `rate` is the most in a second."""

    def __init__(self, gateways, token, name="a", rate=200, burst=4, message=inline):
        self.label, self.pause, self.burst, self.message = name, burst / rate, burst, message
        self.numbers, self.acknowledged, self.refused = itertools.count(), [], []
        super().__init__(gateways, token)

    def path(self):
        return "/v1/tv"

    def converse(self, socket):
        while not self.ending.wait(self.pause):
            for number in itertools.islice(self.numbers, self.burst):
                socket.send(
                    json.dumps({"private_data": self.message(), "scheme": self.label, "messageid": str(number)})
                )
            for _ in range(self.burst):
                answer = json.loads(socket.recv(60))
                if answer["type"] == "ack":
                    self.acknowledged.append(unmarked(answer["event"]))
                else:
                    self.refused.append(answer)

    def goes_on(self, count=20, patience=90):
        before = len(self.acknowledged)
        until(lambda: len(self.acknowledged) >= before + count, patience)


class Device(Client):
    """Resumes from the last event that it got."""

    def __init__(self, gateways, token):
        self.events, self.gaps, self.cursor = [], [], "0"
        super().__init__(gateways, token)

    def path(self):
        return f"/v1/events?after={self.cursor}"

    def converse(self, socket):
        while not self.ending.is_set():
            with contextlib.suppress(TimeoutError):
                event = json.loads(socket.recv(0.2))
                event = unmarked(event)
                self.gaps.append(event["data"]) if event["type"] == "tv.gap" else self.events.append(event)
                self.cursor = event.get("sequence") or event["data"]["to"]

    def has(self, event, patience=90):
        until(lambda: self.cursor >= event["sequence"], patience)
        return self


def check(device, senders, may_lose=False):
    """Nothing is doubled or out of order, and each acknowledged event came, or with `may_lose` lies in a gap."""
    sequences = [event["sequence"] for event in device.events]
    assert sequences == sorted(set(sequences)), "doubled or out of order"
    got = dict(zip(sequences, device.events, strict=True))
    for sender in senders:
        numbers = [int(event["messageid"]) for event in device.events if event.get("scheme") == sender.label]
        assert numbers == sorted(set(numbers)), "a sender's messages are doubled or out of order"
        assert sender.acknowledged
        for event in sender.acknowledged:
            is_told = may_lose and any(gap["from"] <= event["sequence"] <= gap["to"] for gap in device.gaps)
            assert got.get(event["sequence"], event if is_told else None) == event, "lost or changed"


class Load:
    """A TV's app whose messages go through a definition, and a paired device."""

    def __init__(self, gateway, **options):
        script = "get_data = function (EM) { return {event: 'goal', pad: EM.pad}; };"
        assert gateway.http.put("/v1/definitions?name=show.js", content=script).is_success
        options.setdefault("message", lambda: internal("http://broadcaster.invalid/show.js", pad="x" * 100))
        self.gateway, self.phone = gateway, gateway.pair()
        self.device, self.tv = Device([gateway], self.phone["token"]), Sender([gateway], gateway.token, **options)
        self.tv.goes_on(4)

    def verify(self):
        """Both the device that was there all along, and one that comes now, have all that was acknowledged."""
        self.tv.goes_on(4)
        self.tv.close()
        last, late = self.gateway.send("end"), Device([self.gateway], self.phone["token"])
        for device in [self.device, late]:
            device.has(last).close()
            check(device, [self.tv])
        return late

    def close(self):
        self.tv.close()
        self.device.close()
