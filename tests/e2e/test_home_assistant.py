"""A goal in a transport stream runs automations in real Home Assistant, through real Mosquitto."""

import json
import re
from collections import Counter

import pytest
from harness import inline, until
from outlets import reaches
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
