"""The rosbridge outlet, against a stand-in that only records frames."""

import contextlib
import json
import queue
import threading

import pytest
from harness import PATIENCE, event_of, inline
from outlets import config, reaches
from peer import free_port
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve as serve_websocket


class Bridge:
    def __init__(self):
        self.port, self.frames, self.server = free_port(), queue.Queue(), None
        self.url = f"ws://127.0.0.1:{self.port}"

    def start(self):
        self.server = serve_websocket(self.record, "127.0.0.1", self.port)
        threading.Thread(target=self.server.serve_forever, daemon=True).start()

    def record(self, link):
        self.link = link
        with contextlib.suppress(ConnectionClosed):
            for frame in link:
                self.frames.put(frame)

    def next(self):
        frame = self.frames.get(timeout=PATIENCE)
        assert isinstance(frame, str)
        return json.loads(frame)

    def advertised(self, topic="/semcast/events"):
        assert self.next() == {"op": "advertise", "topic": topic, "type": "std_msgs/String"}

    def published(self, topic="/semcast/events"):
        frame = self.next()
        assert (frame["op"], frame["topic"], list(frame["msg"])) == ("publish", topic, ["data"])
        return event_of(frame["msg"]["data"])


@pytest.fixture
def bridge():
    stand_in = Bridge()
    yield stand_in
    if stand_in.server:
        stand_in.server.shutdown()


def test_it_advertises_once_and_then_publishes(bridge, serve, tmp_path):
    bridge.start()
    gateway = serve(*config(tmp_path, rosbridge={"url": bridge.url}))
    sent = [gateway.send(inline(player_name="小川 花子")), gateway.send("plain text")]
    bridge.advertised()
    assert [bridge.published(), bridge.published()] == sent
    reaches(gateway, "rosbridge", state="up", sent=2)


def test_a_topic_and_a_filter_of_ones_own(bridge, serve, tmp_path):
    bridge.start()
    gateway = serve(*config(tmp_path, rosbridge={"url": bridge.url, "topic": "/tv", "filter": {"subject": ["goal"]}}))
    gateway.send(inline("foul"))
    bridge.advertised("/tv")
    assert gateway.send(inline("goal")) == bridge.published("/tv")


def test_it_answers_pings_and_advertises_again_after_a_break(bridge, serve, tmp_path):
    bridge.start()
    gateway = serve(*config(tmp_path, rosbridge={"url": bridge.url}))
    bridge.advertised()
    bridge.link.send(json.dumps({"op": "status", "level": "info", "msg": "hello"}))
    assert bridge.link.ping().wait(PATIENCE)
    assert gateway.send(inline("before")) == bridge.published()
    bridge.link.close()
    bridge.advertised()
    assert gateway.send(inline("after")) == bridge.published()


def test_a_robot_that_was_off_hears_nothing_stale(bridge, serve, tmp_path):
    gateway = serve(*config(tmp_path, rosbridge={"url": bridge.url, "stale_after": "2s"}))
    gateway.send(inline("old"))
    assert reaches(gateway, "rosbridge", state="down", dropped=1)["problem"]
    bridge.start()
    bridge.advertised()
    assert gateway.send(inline("marker")) == bridge.published()
