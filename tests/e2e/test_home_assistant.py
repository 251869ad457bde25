"""A goal in a transport stream runs automations in real Home Assistant, through real Mosquitto."""

import json
import re
import signal
import time
from collections import Counter

import pytest
from harness import inline, until
from outlets import config, reaches
from tuner import TITLE, Tuner

pytest_plugins = ["broker", "home_assistant"]
pytestmark = pytest.mark.home_assistant

EVENT = "event.semcast_event"
DEFINITION = 'var subjects = ["goal", "marker"]; get_data = function (EM) { return EM; };'


def note(words):
    return [{"action": "system_log.write", "data": {"level": "warning", "message": f"fired <{words}>"}}]


def automations(device, subject):
    inputs = {"gateway": EVENT, "subject": subject, "lights": {"entity_id": "light.lamp"}}
    inputs["also"] = note(f"blueprint {subject} {{{{ event_data.athlete }}}}")
    trigger = {"trigger": "device", "domain": "mqtt", "device_id": device, "type": "event", "subtype": subject}
    action = note(f"trigger {subject} {{{{ trigger.payload_json.data.athlete }}}}")
    return [
        {"alias": f"blueprint {subject}", "use_blueprint": {"path": "semcast/flash_lights.yaml", "input": inputs}},
        {"alias": f"trigger {subject}", "mode": "parallel", "triggers": [trigger], "actions": action},
    ]


@pytest.mark.parametrize("persistent", [False, True], ids=["forgetful broker", "persistent broker"])
def test_each_goal_fires_once_and_no_restart_fires_any(home, mosquitto, web, serve, persistent):
    broker, tuner, goals = mosquitto(persistent=persistent).start(), Tuner(web), 0
    gateway = serve("--offline", "--mqtt", broker.url, "--source", f"tuner={tuner.url}")
    gateway.http.put("/v1/definitions?name=cup.js", content=DEFINITION).raise_for_status()
    home.start().onboard().join(broker)

    def available():
        return home.state(EVENT).get("state", "unavailable") != "unavailable"

    def fired(subject, player):
        counts = Counter(re.findall(r"\] fired <(.*)>", home.log()))
        return [counts[f"{way} {subject} {player}"] for way in ("blueprint", "trigger")]

    def settle(step):
        """Offers markers until both ways work, and then counts the goals."""
        until(available, 120)

        def offer():
            gateway.send(inline("marker", athlete=step))
            return available() and all(fired("marker", step))

        until(offer, 120)
        assert fired("goal", "小川 花子") == [goals, goals], step

    def score():
        nonlocal goals
        goals += 1
        tuner.messages.append(inline("goal", athlete="小川 花子"))
        until(lambda: min(fired("goal", "小川 花子")) >= goals)

    until(lambda: available() and "goal" in home.state(EVENT)["attributes"]["event_types"])
    device = home.render(f"{{{{ device_id('{EVENT}') }}}}")
    home.automate(automations(device, "goal") + automations(device, "marker"))
    settle("start")
    until(lambda: home.state("binary_sensor.semcast_advertising_break").get("state") == "off")
    until(lambda: home.state("sensor.semcast_programme").get("state") == TITLE)

    lamp = broker.watch("lamp/set")
    score()
    assert "flash" in json.loads(lamp.next().payload)
    score()
    settle("two goals")

    # A goal is the last event before each restart, since that is the one that would come again.
    score()
    gateway.kill()
    until(lambda: not available())
    gateway.start()
    settle("gateway restarted")

    score()
    broker.stop()
    until(lambda: not available())
    reaches(gateway, "mqtt", state="down")
    broker.start()
    settle("broker restarted")

    score()
    home.stop()
    home.start()
    settle("Home Assistant restarted")
    until(lambda: home.state("sensor.semcast_programme").get("state") == TITLE)

    score()
    tuner.messages.append(inline("corner/left"))
    until(lambda: home.state(EVENT)["attributes"]["event_type"] == "corner/left")
    settle("a new subject")
    assert home.complaints() == []


def test_the_goal_light_keeps_to_its_source_and_leaves_out_late_goals(home, broker, web, serve, tmp_path):
    tuner = Tuner(web)
    outlet = {"url": broker.url, "stale_after": "1m"}
    gateway = serve(*config(tmp_path, mqtt=outlet), "--source", f"tuner={tuner.url}")
    gateway.http.put("/v1/definitions?name=cup.js", content=DEFINITION).raise_for_status()
    home.start().onboard().join(broker)
    until(lambda: home.state(EVENT).get("state") == "unknown")
    inputs = {"gateway": EVENT, "source": "api", "lights": {"entity_id": "light.lamp"}}
    inputs["also"] = note("{{ event_data.athlete }}")
    home.automate([{"use_blueprint": {"path": "semcast/flash_lights.yaml", "input": inputs}}])

    def arrives(athlete):
        return until(lambda: (now := home.state(EVENT)["attributes"]).get("data", {}).get("athlete") == athlete and now)

    tuner.messages.append(inline("goal", athlete="elsewhere"))
    arrives("elsewhere")

    # The outlet waits for the frozen broker to take the first event, until the second counts as late.
    broker.process.send_signal(signal.SIGSTOP)
    gateway.send(inline("marker"))
    gateway.send(inline("goal", athlete="late"))
    time.sleep(5.5)
    broker.process.send_signal(signal.SIGCONT)
    assert arrives("late")["replayed"]

    gateway.send(inline("goal", athlete="here"))
    assert until(lambda: re.findall(r"\] fired <(.*)>", home.log())) == ["here"]


def test_triggers_can_be_picked_before_they_have_fired(home, broker, serve, tmp_path):
    (library := tmp_path / "films").mkdir()
    (library / "Alien.csv").write_text("time,event\n1,thunder\n")
    serve_options = "--offline", "--mqtt", broker.url, "--library", library
    gateway = serve(*serve_options, "--source", f"居間.1=mpv:{tmp_path}/absent")
    home.start().onboard().join(broker)
    until(lambda: "thunder" in home.state(EVENT).get("attributes", {}).get("event_types", []))
    device = home.render(f"{{{{ device_id('{EVENT}') }}}}")

    def offered():
        listed = home.ask("device_automation/trigger/list", device_id=device)
        return {one["subtype"]: one for one in listed if one["domain"] == "mqtt"}

    def sources():
        return {one["attributes"].get("source") for one in home.http.get("/api/states").json()}

    picked = ["playing", "thunder", "paused", "stopped"]
    until(lambda: offered().keys() == {*picked, "chapter", "intro", "recap", "credits", "preview", "wind"})
    triggers = [offered()[subject] for subject in [*picked, "wind"]]
    home.automate([{"mode": "queued", "triggers": triggers, "actions": note("{{ trigger.payload_json.subject }}")}])

    def report(state, last, **fields):
        gateway.http.post("/v1/playback", json={"state": state, **fields}).raise_for_status()
        until(lambda: f"fired <{last}>" in home.log())

    def is_listening():
        gateway.send(inline("wind"))
        return "fired <wind>" in home.log()

    # It subscribes a moment after the automation is loaded.
    until(is_listening)
    report("playing", "thunder", position=0, file="Alien.mkv")
    report("paused", "paused")
    report("stopped", "stopped")
    assert re.findall(r"\] fired <(?!wind)(.*)>", home.log()) == picked
    assert home.complaints() == []

    # The way to be rid of a source that was dropped while the gateway was stopped.
    assert "居間.1" in sources()
    gateway.kill()
    (entry,) = home.ask("config_entries/get", domain="mqtt")
    home.ask("config/device_registry/remove_config_entry", device_id=device, config_entry_id=entry["entry_id"])
    until(lambda: not [topic for topic in broker.retained() if topic.endswith("/config")])
    gateway.options = list(map(str, serve_options))
    gateway.start()
    until(lambda: home.state(EVENT).get("state", "unavailable") != "unavailable")
    assert "居間.1" not in sources()
