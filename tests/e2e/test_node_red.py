"""The sample flow, in real Node-RED."""

import json
import re

import pytest
from harness import BINARY, ROOT, inline, until
from peer import Peer, free_port, installed

FLOW = (ROOT / "sample-apps/node-red/flow.json").read_text()
# With no editor and no HTTP nodes, Node-RED listens on no port.
SETTINGS = {
    "uiHost": "127.0.0.1",
    "httpAdminRoot": False,
    "httpNodeRoot": False,
    "credentialSecret": False,
    "telemetry": {"enabled": False, "updateNotification": False},
    "externalModules": {"autoInstall": False, "palette": {"allowInstall": False}, "modules": {"allowInstall": False}},
}


@pytest.fixture
def node_red(tmp_path):
    script = installed("node-red", "node_modules/node-red/red.js")
    command = ["node", script, "--userDir", ".", "--settings", "./settings.js", "flow.json"]
    peer = Peer(tmp_path / "node-red", command, ready="Started flows", patience=120)
    (peer.folder / "settings.js").write_text(f"module.exports = {json.dumps(SETTINGS)};")

    def run(address, token="demo"):
        flow = FLOW.replace("127.0.0.1:8244", address).replace("access_token=demo", f"access_token={token}")
        (peer.folder / "flow.json").write_text(flow)
        return peer.start()

    yield run
    peer.close()
    assert "[error]" not in peer.log()


@pytest.fixture
def demo(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    command = [BINARY, "demo", "--listen", address, "--loop", "--no-discovery"]
    peer = Peer(tmp_path / "demo", command, ready=address, env={"SEMCAST_ADMIN_TOKEN": "demo", "TMPDIR": str(tmp_path)})
    peer.address = address
    yield peer
    peer.close()


def shown(peer, node):
    return re.findall(rf"\[debug:{node}\] (.+)\n", peer.log())


def test_the_demos_goal_lights_the_lamp(node_red, demo):
    flow = node_red(demo.address)
    demo.start()
    until(lambda: shown(flow, "Lamp")[:2] == ["on", "off"], 60)
    goals = {"Goal by 小川 花子: 1-0", "Goal by Yoga No. 11: 1-1", "Goal by Kinuta No. 9: 2-1"}
    assert shown(flow, "Announce")[0] in goals


def test_only_a_live_goal_counts(node_red, gateway):
    score = {"home": 1, "away": 0}
    gateway.send(inline("goal", athlete="Replayed", score=score))
    flow = node_red(gateway.listen, gateway.pair()["token"] + "&after=0")
    until(lambda: gateway.devices()[0]["connected"])
    gateway.send(inline("foul", athlete="Fouled", score=score))
    gateway.send(inline("goal", athlete="O'Neil", score=score))
    assert until(lambda: shown(flow, "Announce")) == ["Goal by O'Neil: 1-0"]
