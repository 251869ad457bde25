"""Each test breaks one thing for real."""

import json
import socket
import subprocess
from pathlib import Path

import pytest
from air import DATA_PID, Air
from harness import BINARY, inline, internal, semcast, until
from outlets import SECRET, config, reaches
from peer import free_port
from streams import playlist, publish
from tuner import Tuner

pytest_plugins = ["broker"]

FAKETIME = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)


class Diagnosis:
    def __init__(self, output, code):
        self.code, self.verdicts = code, [json.loads(line) for line in output.splitlines()]
        assert code == bool(self.topics("problem")), output
        assert all(one["advice"] for one in self.verdicts if one["level"] == "problem")

    def topics(self, level):
        return [one["topic"] for one in self.verdicts if one["level"] == level]

    def says(self, level, topic, *words):
        told = [
            f"{one['what']} {one['advice']}" for one in self.verdicts if (one["level"], one["topic"]) == (level, topic)
        ]
        assert any(all(word in text for word in words) for text in told), json.dumps(self.verdicts, indent=1)


def doctor(*arguments, **options):
    done = semcast("doctor", "--json", "--no-discovery", *arguments, **options)
    return Diagnosis(done.stdout, done.returncode)


def examine(gateway, *arguments):
    return doctor("--data-dir", gateway.folder, *arguments)


def settled(gateway, **reasons):
    until(
        lambda: (
            reasons.items() <= {one["name"]: one["reason"] for one in gateway.http.get("/v1/sources").json()}.items()
        )
    )


def endless(web, data):
    """A live source that sends this, and then only its clock."""

    def stream(request):
        request.answer(data)
        while not web.ending.wait(0.1):
            request.wfile.write(Air().pcr(1.2, 1.2, 1.2).take())

    return stream


def on_air(*messages, scrambled=False):
    air = Air().tables().pcr(1, 1.1, 1.2)
    for version, message in enumerate(messages):
        air.message(message, version, repeats=20)
    hide = [scrambled and int.from_bytes(packet[1:3]) & 0x1FFF == DATA_PID for packet in air.packets]
    air.packets = [
        p[:3] + bytes([p[3] | 0x80]) + p[4:] if is_hidden else p for p, is_hidden in zip(air.packets, hide, strict=True)
    ]
    return air.pcr(*[1.2] * 8).take()


def test_a_working_gateway_gets_no_complaint_and_no_event(serve, web):
    gateway = serve("--offline", "--source", "tv1=" + web.add("/s", endless(web, on_air(inline()))))
    gateway.events("after=0", gateway.pair()["token"]).through(lambda event: event["type"] == "tv.sem")
    before = gateway.http.get("/v1/now").json()["sequence"]
    found = examine(gateway)
    assert found.code == 0 and found.topics("warning") == [] and found.topics("skipped") == ["discovery"]
    found.says("ok", "source tv1", "1 became tv.sem")
    found.says("ok", 'device "phone"', "connected")
    assert gateway.http.get("/v1/now").json()["sequence"] == before


def test_a_gateway_that_is_not_there(gateway, web):
    doctor("--url", web.host, "--token", "secret").says("problem", "gateway", "404", "Another program")
    assert set(web.hits) == {"/healthz"}
    doctor("--url", "ftp://nowhere").says("problem", "gateway", "not an address")
    gateway.kill()
    examine(gateway).says("problem", "gateway", gateway.listen, "semcast serve")


def test_a_wrong_revoked_or_lesser_token(gateway):
    examine(gateway, "--token", "wrong").says("problem", "token", "wrong", "owner-token")
    phone = gateway.pair()
    gateway.http.patch(f"/v1/devices/{phone['id']}", json={"filter": {"subject": ["gaol"]}, "delay_ms": 900})
    examine(gateway, "--token", phone["token"]).says("ok", "token", "subject gaol", "900 ms")
    gateway.send(inline())
    found = examine(gateway)
    found.says("warning", 'device "phone"', "gaol", "goal from api")
    found.says("warning", 'device "phone"', "not connected")
    gateway.http.delete(f"/v1/devices/{phone['id']}")
    examine(gateway, "--token", phone["token"]).says("problem", "token", "revoked")
    (gateway.folder / "owner-token").unlink()
    examine(gateway).says("problem", "token", "none to try")


def test_a_gateway_with_nothing_at_either_end(gateway):
    found = examine(gateway)
    found.says("problem", "source", "no source", "--source")
    found.says("warning", "devices", "Nothing listens")


def test_each_way_in_which_a_source_fails(serve, web, tmp_path):
    (tmp_path / "a.ts").write_bytes(on_air(inline()))
    private = internal(f"http://{web.host}/show.js", index=1)
    sources = {
        "off": f"http://127.0.0.1:{free_port()}/stream?key=hunter2",
        "busy": web.add("/busy", lambda request: request.answer(status=503)),
        "page": web.add("/page", "<html>Channels</html>"),
        "silent": f"udp://127.0.0.1:{free_port()}",
        "file": tmp_path / "a.ts",
        "pay": web.add("/pay", endless(web, on_air(inline(), scrambled=True))),
        "quiet": web.add("/quiet", endless(web, on_air())),
        "plain": web.add("/plain", endless(web, on_air(b"GO"))),
        "failing": web.add("/failing", endless(web, on_air(private))),
    }
    gateway = serve("--offline", *(f"--source={name}={where}" for name, where in sources.items()))
    settled(
        gateway,
        off="unreachable",
        busy="refused",
        page="unrecognised",
        file="ended",
        pay="scrambled",
        quiet="connected",
    )
    gateway.events("after=0&type=tv.message").take(2)
    found = examine(gateway)
    found.says("problem", "source off", "unreachable", "host and port")
    found.says("problem", "source busy", "503", "tuners are in use")
    found.says("problem", "source page", "HTML page")
    found.says("problem", "source silent", "firewall")
    found.says("problem", "source file", "plays once")
    found.says("problem", "source pay", "scrambled", "descramble")
    found.says("warning", "source quiet", "No message", "--service")
    found.says("warning", "source plain", "no tv.sem", "--bind")
    found.says("problem", "source failing", "failed as offline", "--allow-host")
    assert "hunter2" not in json.dumps(found.verdicts)


def test_a_failure_that_is_over_is_only_a_warning_and_its_words_stay_text(gateway, web):
    gateway.send(internal(web.add("/a.js", r"get_data = () => { throw '\x1b[2J\u202e' }")))
    shown = gateway.run("doctor", "--no-discovery")
    assert shown.returncode == 1 and "PROBLEM  source api" in shown.stdout and "semcast check" in shown.stdout
    assert "\x1b" not in shown.stdout and "\u202e" not in shown.stdout
    gateway.send(inline())
    examine(gateway).says("warning", "source api", "script_error", "Later ones were converted")
    gateway.restart()
    assert examine(gateway).topics("ok")[:3] == ["gateway", "clock", "token"]


def test_a_damaged_database(gateway):
    gateway.kill()
    for path in gateway.folder.glob("semcast.db*"):
        path.write_bytes(b"damage" * 1000)
    gateway.start()
    examine(gateway).says("problem", "database", "degraded", "pair again")


def test_a_lost_nats_server(serve, nats):
    server = nats()
    gateway = serve("--offline", "--nats", server.url)
    gateway.send(inline())
    examine(gateway).says("ok", "source api", "1 became tv.sem")
    server.kill()
    until(lambda: any(one["part"] == "nats" for one in gateway.http.get("/v1/health").json()["degraded"]))
    examine(gateway).says("problem", "nats", "--nats URL")


def test_brokers_and_other_outlets(serve, mosquitto, web, tmp_path):
    broker = mosquitto(login=("tv", "right")).start()
    brokers = [
        {"name": "good", "url": broker.url, "username": "tv", "password": "right"},
        {"name": "login", "url": broker.url, "username": "tv", "password": "wrong"},
        {"name": "off", "url": f"mqtt://127.0.0.1:{free_port()}"},
    ]
    hook = {"name": "lamp", "url": web.add("/hook", lambda request: request.answer(status=500)), "secret": SECRET}
    robot = {"name": "robot", "url": f"ws://127.0.0.1:{free_port()}"}
    gateway = serve(*config(tmp_path, mqtt=brokers, webhook=hook, rosbridge=robot))
    gateway.send(inline())
    for name in ["good", "login", "off", "lamp", "robot"]:
        reaches(gateway, name, state="up" if name == "good" else "down")
    found = examine(gateway)
    found.says("ok", "broker good", "is up")
    found.says("problem", "broker login", "user and password")
    found.says("problem", "broker off", "broker is running")
    found.says("problem", "outlet lamp", "500", "refuses")
    found.says("problem", "outlet robot", "rosbridge_server")


@pytest.mark.skipif(not FAKETIME, reason="libfaketime is not installed")
def test_a_wrong_clock(serve, web):
    def at(time):
        return {"LD_PRELOAD": str(FAKETIME), "FAKETIME": time, "FAKETIME_DONT_FAKE_MONOTONIC": "1"}

    tuner = Tuner(web)
    gateway = serve("--offline", "--source", tuner.url)
    for time, words in [("@1970-01-02 00:00:00", "never set"), ("+2h", "One is wrong")]:
        gateway.launcher = ["env", *(f"{name}={value}" for name, value in at(time).items())]
        gateway.restart()
        examine(gateway).says("problem", "clock", words, "network time")
    doctor("-", stdin=on_air(inline()), env=at("@1970-01-02 00:00:00")).says("problem", "clock", "This machine's")
    # The tuner's programme is of June 2026.
    doctor(tuner.url, "--for", "3s", env=at("@2031-01-01 00:00:00")).says("warning", "clock", "began at 2026-06")


def test_discovery_finds_only_a_gateway_that_announces_itself(lan, tmp_path):
    hub, laptop, token = lan.host(1), lan.host(2), {"SEMCAST_ADMIN_TOKEN": "the-owner-of-this-test"}
    for port, options in [(8244, []), (8245, ["--no-discovery"])]:
        folder = tmp_path / str(port)
        lan.start(
            hub, BINARY, "serve", "--offline", "--listen", f"0.0.0.0:{port}", "--data-dir", folder, *options, env=token
        )
        until((folder / "address").exists)

    def from_laptop(port):
        process = lan.start(
            laptop, BINARY, "doctor", "--json", "--url", f"10.44.0.1:{port}", env=token, stdout=subprocess.PIPE
        )
        return Diagnosis(process.communicate(timeout=60)[0], process.returncode)

    from_laptop(8244).says("ok", "discovery", "10.44.0.1:8244")
    from_laptop(8245).says("warning", "discovery", "does not find it", "--no-discovery")
    astray = from_laptop(8246)
    astray.says("problem", "gateway", "--listen")
    astray.says("warning", "discovery", "10.44.0.1:8244", "--url")


def test_an_input_by_itself(web, tmp_path):
    good = doctor("-", stdin=on_air(inline()))
    assert good.topics("ok") == ["source", "scrambling", "messages", "clock"] and len(good.verdicts) == 4
    doctor("-", stdin=on_air(inline(), scrambled=True)).says("problem", "scrambling", "service 1024")
    doctor("-", stdin=on_air()).says("warning", "messages", "carried none")
    doctor("-", "--service", 7, stdin=on_air(inline())).says("warning", "messages", "no service 7")
    doctor("-", stdin=Air().tables().message(inline(), 0, repeats=9).take()).says("warning", "clock", "PCR")
    doctor("-", stdin=on_air(b"GO")[:-900] + b"damage" + on_air()).says("warning", "source", "lost_sync", "aerial")
    missing = on_air(internal(f"http://{web.host}/gone.js"))
    doctor("-", "--offline", "--allow-host", web.host, stdin=missing).says(
        "problem", "messages", "definition_not_found"
    )
    doctor("-", stdin=missing).says("problem", "messages", "address_refused", "--allow-host")
    doctor(tmp_path / "none.ts").says("problem", "source", "exists")
    doctor("-", stdin=b"words").says("problem", "source", "unrecognised")
    keyed = publish(web, {"a.m3u8": playlist('#EXT-X-KEY:METHOD=AES-128,URI="key"', "s0")})
    doctor(keyed, "--offline").says("problem", "scrambling", "encrypted")
    with socket.create_server(("127.0.0.1", 0)) as mute:
        doctor(f"http://127.0.0.1:{mute.getsockname()[1]}/", "--for", "1s").says("problem", "source", "sent nothing")


def test_a_real_scrambled_capture(corpus):
    doctor(corpus / "arib/bs141-scrambled.ts", "--offline").says("problem", "scrambling", "141")
