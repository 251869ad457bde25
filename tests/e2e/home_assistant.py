"""Real Home Assistant, set up through the routes that its own pages use."""

import shutil

import httpx
import yaml
from harness import PATIENCE, ROOT
from peer import Peer, free_port, installed

CONFIGURATION = """
homeassistant: {{name: Home, latitude: 0, longitude: 0, elevation: 0, time_zone: UTC, country: JP}}
http: {{server_host: 127.0.0.1, server_port: {port}}}
logger: {{default: warning, logs: {{homeassistant.core: info}}}}
automation: !include automations.yaml
mqtt:
  light: {{name: Lamp, schema: json, command_topic: lamp/set}}
"""


class HomeAssistant(Peer):
    def __init__(self, folder):
        command = [installed("home-assistant", "bin/hass"), "--config", folder, "--skip-pip", "--log-no-color"]
        super().__init__(folder, command, ready="Starting Home Assistant", patience=180)
        port = free_port()
        self.http = httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=PATIENCE, trust_env=False)
        (folder / "configuration.yaml").write_text(CONFIGURATION.format(port=port))
        (folder / "automations.yaml").write_text("[]")
        blueprints = folder / "blueprints/automation/semcast"
        blueprints.mkdir(parents=True)
        shutil.copy(ROOT / "sample-apps/home-assistant/flash_lights.yaml", blueprints)

    def post(self, path, **body):
        answer = self.http.post(path, json=body)
        assert answer.is_success, answer.text
        return answer

    def onboard(self, broker):
        client = {"client_id": f"{self.http.base_url}/"}
        user = {"name": "Owner", "username": "owner", "password": "for the test", "language": "en"}
        code = self.post("/api/onboarding/users", **client, **user).json()["auth_code"]
        grant = self.http.post("/auth/token", data=client | {"grant_type": "authorization_code", "code": code})
        self.http.headers["authorization"] = f"Bearer {grant.json()['access_token']}"
        flows = "/api/config/config_entries/flow"
        flow = self.post(flows, handler="mqtt").json()["flow_id"]
        assert self.post(f"{flows}/{flow}", broker="127.0.0.1", port=broker.port).json()["type"] == "create_entry"

    def automate(self, automations):
        (self.folder / "automations.yaml").write_text(yaml.safe_dump(automations))
        self.post("/api/services/automation/reload")

    def render(self, template):
        return self.post("/api/template", template=template).text

    def entity(self, domain):
        """The state of the only entity in a domain, or an empty dict."""
        states = [one for one in self.http.get("/api/states").json() if one["entity_id"].startswith(f"{domain}.")]
        assert len(states) <= 1
        return states[0] if states else {}
