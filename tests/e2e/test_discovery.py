import json
import sys
from pathlib import Path

from harness import BINARY, inline, until

BROWSE = """
import queue, zeroconf
found, zc, kind = queue.Queue(), zeroconf.Zeroconf(), "_semcast._tcp.local."
zeroconf.ServiceBrowser(zc, kind, handlers=[lambda name, **_: found.put(name)])
info = zc.get_service_info(kind, found.get(timeout=30), 20000)
print(info.properties[b"id"].decode(), info.port, *info.parsed_addresses())
"""


class Hub:
    def __init__(self, lan, folder):
        self.lan, self.folder, self.host = lan, folder, lan.host(1)
        self.start()

    def start(self):
        (self.folder / "data/address").unlink(missing_ok=True)
        command = [BINARY, "serve", "--offline", "--data-dir", self.folder / "data"]
        self.process = self.lan.start(self.host, *command, stderr=(self.folder / "log").open("a"))
        until((self.folder / "data/address").exists)

    def ask(self, *arguments):
        printed = self.lan.run(self.host, BINARY, *arguments, "--data-dir", self.folder / "data")
        return [json.loads(line) for line in printed.splitlines()]

    def send(self, subject):
        return self.ask("send", json.dumps(inline(subject)))[0]


def start_robot(lan, folder, number, memory="secret", host="robot", path="/"):
    output = folder / f"robot{number}"
    program = [sys.executable, Path(__file__).with_name("robot.py"), folder / memory, f"10.44.0.{number}", host, path]
    process = lan.start(lan.host(number), *program, stdout=output.open("w"))
    return process, lambda: [frame.get("subject", frame["type"]) for frame in map(json.loads, output.open())]


def test_others_find_the_gateway_under_a_stable_id(lan, tmp_path):
    hub, laptop = Hub(lan, tmp_path), lan.host(2)
    found = lan.run(laptop, sys.executable, "-c", BROWSE).split()
    assert found[1:] == ["8244", "10.44.0.1"]
    offer, elsewhere = hub.ask("pair", "--role", "tv")[0], {"XDG_DATA_HOME": str(tmp_path / "laptop")}
    assert offer["url"].startswith("http://10.44.0.1:8244/")
    elsewhere["SEMCAST_TOKEN"] = json.loads(lan.run(laptop, BINARY, "pair", offer["code"], env=elsewhere))["token"]
    hub.process.terminate()
    hub.process.wait()
    hub.start()
    assert lan.run(laptop, sys.executable, "-c", BROWSE).split() == found
    sent = json.loads(lan.run(laptop, BINARY, "send", "GO", env=elsewhere))
    assert json.loads(lan.run(laptop, BINARY, "listen", "--after", 0, "-n", 1, env=elsewhere))["id"] == sent["id"]


def test_a_device_is_found_approved_and_followed_and_an_impostor_gets_nothing(lan, tmp_path):
    hub = Hub(lan, tmp_path)
    start_robot(lan, tmp_path, 9, host="broken", path="no-slash")
    robot, heard = start_robot(lan, tmp_path, 2)
    (waiting,) = until(lambda: hub.ask("devices"))
    assert (waiting["name"], waiting["state"], waiting["url"]) == ("Robot", "waiting", "ws://10.44.0.2:9000/")
    until(lambda: "no usable address, port or path" in (tmp_path / "log").read_text())
    hub.send("before approval")
    hub.ask("devices", "approve", "Robot")
    hub.send("goal")
    assert until(heard) == ["goal"]

    # The cable goes first, so the gateway is left with a half-open connection.
    lan.unplug(2)
    robot.kill()
    hub.send("missed")
    _, heard_by_impostor = start_robot(lan, tmp_path, 3, memory="none", host="impostor")
    until(heard_by_impostor, 90)
    _, heard = start_robot(lan, tmp_path, 4)
    until(heard, 90)
    hub.send("live")
    until(lambda: "live" in heard())
    assert (heard(), set(heard_by_impostor())) == (["missed", "live"], {"challenged"})
    assert [(one["connected"], one["url"]) for one in hub.ask("devices")] == [(True, "ws://10.44.0.4:9000/")]
    assert "answered no ping" in (tmp_path / "log").read_text()
