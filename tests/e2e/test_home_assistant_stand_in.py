"""A quick check of the Home Assistant source. The optional test_home_assistant_players.py has the real program."""

# ruff: noqa: F811

import json
import time
from datetime import UTC, datetime

import pytest
from player_source import Source, disclosed, running  # noqa: F401
from stand_in import WebStandIn

TV, TOKEN = "media_player.tv", "long-lived-kinuta"


class HomeAssistant(WebStandIn):
    """It has one `media_player`, and a clock that is ten minutes behind."""

    def __init__(self):
        self.subscribers = []
        super().__init__()

    def handle(self, request):
        request.date_time_string = lambda: time.strftime("%a, %d %b %Y %T GMT", time.gmtime(self.now()))
        with request.upgrade() as socket:
            socket.send({"type": "auth_required"})
            for message in map(json.loads, socket.messages()):
                with self.lock:
                    self.answer(socket, message)

    def answer(self, socket, message):
        result = {"id": message.get("id"), "type": "result", "success": True}
        match message["type"]:
            case "auth":
                socket.send({"type": "auth_ok" if message["access_token"] == TOKEN else "auth_invalid"})
            case "ping":
                socket.send({"id": message["id"], "type": "pong"})
            case "get_states":
                socket.send(result | {"result": [{"entity_id": "light.lamp"}, {"entity_id": TV}]})
            case "subscribe_entities":
                attributes = {"media_title": "Alien", "media_duration": 7020} | self.position(100, age=100)
                states = {TV: {"s": "playing", "a": attributes}} if TV in message["entity_ids"] else {}
                self.subscribers.append((socket, message["id"]))
                socket.send(result | {"result": None})
                socket.send({"id": message["id"], "type": "event", "event": {"a": states}})

    def now(self):
        return time.time() - 600

    def position(self, seconds, age=0):
        at = datetime.fromtimestamp(self.now() - age, UTC)
        return {"media_position": seconds, "media_position_updated_at": at.isoformat()}

    def tell(self, event):
        for socket, subscription in self.subscribers:
            socket.send({"id": subscription, "type": "event", "event": event})

    def change(self, state, attributes):
        self.tell({"c": {TV: {"+": {"s": state, "a": attributes, "lc": self.now()}}}})


def test_its_only_player_is_followed_by_its_own_clock(running, serve, tmp_path):
    (library := tmp_path / "films").mkdir()
    (library / "Alien.csv").write_text("time,event\n1000,missed\n6000,credits\n")
    home = running(HomeAssistant())
    source = Source(serve("--offline", "--library", library), "den", f"homeassistant://{home.host}", token=TOKEN)
    (playing,) = source.expect("playing Alien")
    assert playing["data"]["position"] == pytest.approx(200, abs=20)

    home.push("{not JSON")
    home.change("playing", home.position(6100))
    source.expect("credits")
    assert source.bad_replies() == 1
    home.change("paused", home.position(6200))
    assert source.expect("paused Alien")[0]["data"]["position"] == 6200

    home.tell({"r": [TV]})
    source.reaches(reason="no_such_player")
    source.expect("stopped Alien")


def test_each_mistake_has_its_reason(running, serve):
    home, gateway = running(HomeAssistant()), serve("--offline")
    source = Source(gateway, "den", f"homeassistant://{home.host}/media_player.vt", token="wrong-kinuta")
    source.reaches(reason="bad_token")
    source.change(token=TOKEN)
    assert TV in source.reaches(reason="no_such_player")["detail"]
    home.faults["/api"] = 403, "403: Forbidden"
    home.hang_up()
    assert "ip_bans.yaml" in source.reaches(reason="bad_token")["detail"]
    assert "kinuta" not in disclosed(gateway)
