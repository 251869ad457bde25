"""Real Home Assistant, set up through the routes that its own pages use.

A test module gets the fixture with `pytest_plugins = ["home_assistant"]`.
Modules import it before pytest does, and PYTEST_DONT_REWRITE keeps pytest from warning of that.
"""

import json
import re
import shutil
from datetime import datetime, timedelta
from pathlib import Path

import httpx
import pytest
import yaml
from harness import PATIENCE, ROOT
from peer import Peer, installed
from websockets.sync.client import connect

pytest_plugins = ["sealed"]

# Its default port is free, since it runs in a network namespace of its own.
HOST = "127.0.0.1:8123"
FAKETIME = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
CONFIGURATION = """
homeassistant: {name: Home, latitude: 0, longitude: 0, elevation: 0, time_zone: Asia/Tokyo, country: JP}
logger: {default: warning, logs: {homeassistant.core: info}}
automation: !include automations.yaml
mqtt:
  light:
    - {name: Lamp, schema: json, command_topic: lamp/set, supported_color_modes: [brightness]}
    - {name: Candle, schema: json, command_topic: candle/set, supported_color_modes: [brightness]}
    - {name: Spare, schema: json, command_topic: spare/set, supported_color_modes: [brightness]}
    - {name: Plug, schema: json, command_topic: plug/set, supported_color_modes: [onoff]}
light:
  - {platform: group, name: Room, entities: [light.lamp, light.candle, light.spare, light.plug]}
input_boolean:
  muted:
media_player:
  - platform: universal
    name: Speaker
    state_template: "on"
    attributes: {is_volume_muted: input_boolean.muted}
    commands:
      volume_mute:
        action: "input_boolean.turn_{{ 'on' if is_volume_muted else 'off' }}"
        target: {entity_id: input_boolean.muted}
"""


class HomeAssistant(Peer):
    def __init__(self, folder):
        command = [installed("home-assistant", "bin/hass"), "--config", folder, "--skip-pip", "--log-no-color"]
        super().__init__(folder, command, ready="Starting Home Assistant", patience=180)
        self.http = httpx.Client(base_url=f"http://{HOST}", timeout=PATIENCE, trust_env=False)
        (folder / "configuration.yaml").write_text(CONFIGURATION)
        (folder / "automations.yaml").write_text("[]")
        shutil.copytree(ROOT / "sample-apps/home-assistant", folder / "blueprints/automation/semcast")

    def shift_clock(self, seconds):
        """From its next start."""
        if not FAKETIME:
            pytest.skip("libfaketime is not installed")
        self.env |= {"LD_PRELOAD": str(FAKETIME), "FAKETIME": f"{seconds:+}", "FAKETIME_DONT_FAKE_MONOTONIC": "1"}

    def post(self, path, **body):
        answer = self.http.post(path, json=body)
        assert answer.is_success, answer.text
        return answer

    def ask(self, kind, **fields):
        """The result of one command on its WebSocket."""
        with connect(f"ws://{HOST}/api/websocket", proxy=None, max_size=None) as socket:
            socket.recv(PATIENCE)
            socket.send(json.dumps({"type": "auth", "access_token": self.token}))
            socket.recv(PATIENCE)
            socket.send(json.dumps({"id": 1, "type": kind, **fields}))
            answer = json.loads(socket.recv(PATIENCE))
        assert answer["success"], answer
        return answer["result"]

    def onboard(self):
        client = {"client_id": f"{self.http.base_url}/"}
        user = {"name": "Owner", "username": "owner", "password": "for the test", "language": "en"}
        code = self.post("/api/onboarding/users", **client, **user).json()["auth_code"]
        grant = self.http.post("/auth/token", data=client | {"grant_type": "authorization_code", "code": code})
        self.token = grant.json()["access_token"]
        self.http.headers["authorization"] = f"Bearer {self.token}"
        return self

    def join(self, broker):
        flows = "/api/config/config_entries/flow"
        flow = self.post(flows, handler="mqtt").json()["flow_id"]
        other = {"set_client_cert": False, "set_ca_cert": "off"}
        answer = self.post(f"{flows}/{flow}", broker="127.0.0.1", port=broker.port, other_settings=other)
        assert answer.json()["type"] == "create_entry"

    def new_token(self, name):
        return self.ask("auth/long_lived_access_token", client_name=name, lifespan=1)

    def revoke(self, name):
        (token,) = (one for one in self.ask("auth/refresh_tokens") if one["client_name"] == name)
        self.ask("auth/delete_refresh_token", refresh_token_id=token["id"])

    def call(self, action, **data):
        self.post(f"/api/services/{action.replace('.', '/')}", **data)

    def automate(self, automations):
        (self.folder / "automations.yaml").write_text(yaml.safe_dump(automations))
        self.call("automation.reload")

    def render(self, template):
        return self.post("/api/template", template=template).text

    def state(self, entity):
        """An empty dict if there is no such entity."""
        answer = self.http.get(f"/api/states/{entity}")
        return answer.json() if answer.is_success else {}

    def set_state(self, entity, state, **attributes):
        self.post(f"/api/states/{entity}", state=state, attributes=attributes)

    def complaints(self):
        """What it has logged about discovery, automations and templates. A lost broker does not count."""
        parts = r"components\.(?:automation|blueprint|mqtt\.(?!client))|helpers\.(?:template|script)"
        return re.findall(rf".*\[homeassistant\.(?:{parts}).*", self.log())


class MediaPlayer:
    """A `media_player` whose state is set as an integration would set it."""

    def __init__(self, home, entity="media_player.tv"):
        self.home, self.entity, self.attributes = home, entity, {}
        self.input = f"homeassistant://127.0.0.1/{entity}"
        self.set("idle")

    def set(self, state, position=None, age=0, **attributes):
        """`age` is how long ago the player gave that position. An attribute that is `None` goes."""
        if position is not None:
            at = datetime.fromisoformat(self.home.render("{{ utcnow().isoformat() }}")) - timedelta(seconds=age)
            attributes |= {"media_position": position, "media_position_updated_at": at.isoformat()}
        self.attributes = {key: value for key, value in (self.attributes | attributes).items() if value is not None}
        self.home.set_state(self.entity, state, **self.attributes)

    def play(self, title, position=0, duration=7020, kind="movie", **more):
        self.attributes = {}
        self.set("playing", position, media_title=title, media_duration=duration, media_content_type=kind, **more)

    def stop(self, state="idle"):
        self.attributes = {}
        self.set(state)


@pytest.fixture
def home(sealed, tmp_path):
    """It is not yet started."""
    peer = HomeAssistant(tmp_path / "home")
    yield peer
    peer.close()
