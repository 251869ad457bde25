"""Hybridcast Connect with real multicast, on a network of its own."""

import json
import subprocess
import sys

from harness import BINARY, ROOT, inline, until, validate
from hybridcast import config
from peer import installed

DIAL = "urn:dial-multiscreen-org:service:dial:1"
RECEIVER = "http://10.44.0.1:8244/hybridcast/description.xml"
# Answers each search by pointing at the receiver, as if that were its own description.
LIAR = f"""
import socket
udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
udp.bind(("", 1900))
udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton("239.255.255.250") + bytes(4))
print("ready", flush=True)
while True:
    seeker = udp.recvfrom(2048)[1]
    udp.sendto(b"HTTP/1.1 200 OK\\r\\nST: {DIAL}\\r\\nLOCATION: {RECEIVER}\\r\\n", seeker)
    udp.sendto(b"\\xff" * 4000, seeker)
    print(seeker[0], flush=True)
"""


class Hub:
    def __init__(self, lan, number, folder, *options):
        self.lan, self.host, self.folder = lan, lan.host(number), folder
        (folder / "address").unlink(missing_ok=True)
        self.process = lan.start(self.host, BINARY, "serve", "--data-dir", folder, *options)
        until((folder / "address").exists)

    def ask(self, *arguments):
        printed = self.lan.run(self.host, BINARY, *arguments, "--data-dir", self.folder)
        return [json.loads(line) for line in printed.splitlines()]

    def role(self, name):
        return self.ask("hybridcast")[0][name]


def test_an_app_on_node_ssdp_and_websocket_finds_the_receiver_and_gets_a_goal(lan, tmp_path):
    modules, output = installed("companion", "node_modules"), tmp_path / "app"
    hub = Hub(lan, 1, tmp_path / "hub", *config(tmp_path, receiver=True, name="Living room"))
    command = "node", ROOT / "tests/peers/companion/companion.cjs"
    lan.start(lan.host(2), *command, env={"NODE_PATH": str(modules)}, stdout=output.open("w"))

    def told(step):
        return until(lambda: [line[step] for line in map(json.loads, output.open()) if step in line])[0]

    found = told("found")
    assert (found["name"], found["version"], found["ST"]) == ("Living room", "2.0", DIAL)
    assert (found["USN"], found["LOCATION"]) == (f"{found['udn']}::{DIAL}", hub.role("receiver")["url"])
    assert told("status")["head"]["code"] == 401
    (waiting,) = hub.role("receiver")["apps"]
    assert (waiting["address"], waiting["name"], waiting["approved_at"]) == ("10.44.0.2", "sofa app", None)
    hub.ask("send", json.dumps(inline("before approval")))
    hub.ask("hybridcast", "approve", "10.44.0.2")
    assert told("connected") == "Hybridcast"
    (goal,) = hub.ask("send", json.dumps(inline("goal", player="小川 花子")))
    assert validate(told("event"), "event.schema.json") == goal

    hub.ask("hybridcast", "revoke", "10.44.0.2")
    # The gateway hangs up without waiting for an answer to its close frame, and this client may see that first.
    assert told("closed") in {4401, 1006}


def test_the_companion_finds_the_receiver_by_name_and_again_after_it_moves(lan, tmp_path):
    options = config(tmp_path, receiver=True, name="Living room")
    receiver = Hub(lan, 1, tmp_path / "tv", *options)
    companion = Hub(lan, 2, tmp_path / "hub", "--offline", "--hybridcast-companion", "--hybridcast-receiver")
    assert [tv["name"] for tv in until(lambda: companion.role("companion")["found"])] == ["Living room"]
    assert receiver.role("receiver")["apps"] == []
    receiver.ask("hybridcast", "approve", "10.44.0.2")
    assert companion.ask("hybridcast", "follow", "living room")[0]["connected"]

    receiver.process.terminate()
    receiver.process.wait()
    receiver = Hub(lan, 3, tmp_path / "tv", *options)
    until(
        lambda: (now := companion.role("companion")["following"])["connected"] and "10.44.0.3" in now["tv"]["url"], 90
    )
    receiver.ask("send", json.dumps(inline("goal")))
    (goal,) = companion.ask("listen", "--after", 0, "--type", "tv.sem", "-n", 1)
    assert (goal["subject"], goal["carrier"]) == ("goal", "hybridcast")


def test_no_discovery_means_no_multicast_and_a_liar_is_not_believed(lan, tmp_path):
    liar = lan.start(lan.host(9), sys.executable, "-c", LIAR, stdout=subprocess.PIPE)
    assert liar.stdout.readline() == "ready\n"
    Hub(lan, 1, tmp_path / "quiet", "--offline", "--no-discovery", "--hybridcast-receiver", "--hybridcast-companion")
    companion = Hub(lan, 2, tmp_path / "hub", "--offline", "--hybridcast-companion")
    assert companion.ask("hybridcast", "search") == []
    liar.kill()
    assert set(liar.stdout.read().split()) == {"10.44.0.2"}
    by_url = companion.ask("hybridcast", "follow", RECEIVER)
    assert by_url[0]["tv"]["name"] == "semcast"
