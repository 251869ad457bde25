"""The film-night blueprint in real Home Assistant, through real Mosquitto."""

import json
import time

import pytest
from harness import PATIENCE, until
from home_assistant import MediaPlayer
from outlets import reaches

pytest_plugins = ["broker", "home_assistant"]
pytestmark = pytest.mark.home_assistant

# The candle is darker than the dimmed level, the plug cannot dim, and the spare lamp is off.
UP = {"lamp": 200, "candle": 10, "plug": "ON"}
HALF = {"lamp": 113, "candle": 10, "plug": "ON"}
DIM = {"lamp": 26, "candle": 10, "plug": "OFF"}
IN_BREAK, AFTER_BREAK, IN_CREDITS = 1100, 2000, 6100


class Room:
    """Lights and a speaker that the blueprint runs for one source."""

    def __init__(self, home, broker, source, **inputs):
        self.home, self.broker, self.sensor = home, broker, f"sensor.semcast_{source}_playback"
        self.shows("stopped")
        home.call("light.turn_on", entity_id="light.lamp", brightness=UP["lamp"])
        home.call("light.turn_on", entity_id="light.candle", brightness=UP["candle"])
        home.call("light.turn_on", entity_id="light.plug")
        home.call("light.turn_off", entity_id="light.spare")
        inputs |= {"playback": self.sensor, "lights": ["light.room"], "fade": 0}
        home.automate([{"alias": "Night", "use_blueprint": {"path": "semcast/film_night.yaml", "input": inputs}}])
        self.listen()

    def listen(self):
        self.watcher = self.broker.watch("+/set", "semcast/film_night/#")

    def commands(self):
        """What the lights are told at the blueprint's next step, each of which ends by saving its memory."""
        told = {}
        while (message := self.watcher.next()).retain or message.topic.endswith("/set"):
            if not message.retain:
                command = json.loads(message.payload)
                told[message.topic.removesuffix("/set")] = command.get("brightness", command["state"])
        return told

    def shows(self, state):
        until(lambda: self.home.state(self.sensor).get("state") == state)

    def is_muted(self):
        return self.home.state("input_boolean.muted")["state"] == "on"

    def finishes(self):
        until(lambda: self.home.state("automation.night")["attributes"]["current"] == 0)
        self.watcher.client.publish("end/set", qos=1)
        assert [one.topic for one in self.watcher.through("end/set") if one.topic.endswith("/set")] == ["end/set"]
        assert not [topic for topic in self.broker.retained() if "film_night" in topic]
        assert self.home.complaints() == []


@pytest.fixture
def gateway(home, broker, serve, tmp_path):
    (library := tmp_path / "films").mkdir()
    (library / "Alien.csv").write_text("time,event\n6000,credits\n")
    (library / "Alien.edl").write_text("1000 1500 3\n")
    home.start().onboard().join(broker)
    return serve("--offline", "--mqtt", broker.url, "--library", library)


def add_player(gateway, home, name, entity):
    player = MediaPlayer(home, entity)
    source = {"name": name, "input": player.input, "token": home.new_token(name)}
    gateway.http.post("/v1/sources", json=source).raise_for_status()
    return player


def with_adverts(source):
    return {"breaks": f"binary_sensor.semcast_{source}_advertising_break", "speaker": "media_player.speaker"}


def test_an_evening(home, broker, gateway):
    tv = add_player(gateway, home, "den", "media_player.tv")
    upstairs = add_player(gateway, home, "屋根裏.2", "media_player.upstairs")
    room = Room(home, broker, "den", half_up_in_breaks=True, **with_adverts("den"))

    tv.play("A song", kind="music")
    assert room.commands() == {}
    tv.play("Alien")
    assert room.commands() == DIM
    tv.set("paused", 60)
    assert room.commands() == HALF
    tv.set("playing", 60)
    assert room.commands() == DIM

    upstairs.play("Alien")
    upstairs.set("playing", IN_CREDITS)
    until(lambda: home.state("event.semcast_event")["attributes"].get("source") == "屋根裏.2")
    tv.set("playing", IN_BREAK)
    assert room.commands() == HALF and room.is_muted()
    tv.set("playing", AFTER_BREAK)
    assert room.commands() == DIM and not room.is_muted()

    tv.set("playing", IN_CREDITS)
    assert room.commands() == UP
    for state in ("paused", "playing"):
        tv.set(state, IN_CREDITS + 10)
        assert room.commands() == {}

    # A light that is switched off during a film stays off.
    tv.play("Brazil")
    assert room.commands() == DIM
    home.call("light.turn_off", entity_id="light.candle")
    assert room.watcher.next().topic == "candle/set"
    tv.stop()
    assert room.commands() == {"lamp": UP["lamp"], "plug": "ON"}
    room.finishes()


def test_a_speaker_that_was_muted_stays_so_and_a_removed_source_brings_the_lights_back(home, broker, gateway):
    tv = add_player(gateway, home, "den", "media_player.tv")
    room = Room(home, broker, "den", dimmed=0, **with_adverts("den"))
    home.call("media_player.volume_mute", entity_id="media_player.speaker", is_volume_muted=True)
    tv.play("Alien", kind="video")
    assert room.commands() == dict.fromkeys(UP, "OFF")
    for position in (IN_BREAK, AFTER_BREAK):
        tv.set("playing", position)
        assert room.commands() == {} and room.is_muted()

    gateway.http.delete("/v1/sources/den").raise_for_status()
    assert room.commands() == UP
    assert home.state(room.sensor) == {}
    room.finishes()


def test_no_restart_touches_the_lights(home, broker, gateway):
    tv = add_player(gateway, home, "den", "media_player.tv")
    room = Room(home, broker, "den")

    def restart_gateway(end):
        end()
        gateway.process.wait(PATIENCE)
        room.shows("unavailable")
        gateway.start()
        assert room.commands() == {}

    tv.play("Alien")
    assert room.commands() == DIM
    restart_gateway(gateway.kill)
    restart_gateway(gateway.process.terminate)

    broker.stop()
    room.shows("unavailable")
    reaches(gateway, "mqtt", state="down")
    broker.start()
    room.listen()
    assert room.commands() == {}

    # The gateway loses its player with Home Assistant, whose integration then takes a while to find the TV.
    listener = gateway.events("subject=stopped")
    home.stop()
    listener.next()
    home.start()
    until(lambda: home.state("automation.night").get("attributes", {}).get("current"))
    room.shows("stopped")
    time.sleep(3)
    tv.play("Alien", position=100)
    assert room.commands() == {}

    tv.set("playing", IN_CREDITS)
    assert room.commands() == UP
    restart_gateway(gateway.kill)
    tv.stop()
    assert room.commands() == {}
    room.finishes()


def test_what_was_dimmed_and_muted_before_home_assistant_restarted_comes_back(home, broker, gateway):
    def report(state, **fields):
        gateway.http.post("/v1/playback", json={"state": state, **fields}).raise_for_status()

    # This source has sensors once it has played.
    report("playing", position=0, title="Brazil")
    until(lambda: home.state("sensor.semcast_api_playback"))
    report("stopped")
    room = Room(home, broker, "api", **with_adverts("api"))
    report("playing", position=0, file="Alien.mkv")
    assert room.commands() == DIM
    report("playing", position=IN_BREAK)
    assert room.commands() == {} and room.is_muted()

    home.stop()
    home.start()
    assert room.commands() == {} and room.is_muted()
    report("playing", position=AFTER_BREAK)
    assert room.commands() == {} and not room.is_muted()
    report("stopped")
    assert room.commands() == UP
    room.finishes()
