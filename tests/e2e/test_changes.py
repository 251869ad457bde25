"""Sources and outlets that are added, changed and removed while the gateway runs."""

import json
import os
import signal
import ssl
import subprocess
import unicodedata
from urllib.parse import quote

import pytest
from churn import churn, resources
from harness import inline, semcast, until
from outlets import SECRET, Receiver, disclosed
from streams import labelled, labels, source_is
from tuner import Tuner


def sources(gateway):
    return {one["name"]: one for one in gateway.http.get("/v1/sources").json()}


def lines(done):
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def reload(gateway, outcome="reloaded the settings"):
    before = gateway.log().count(outcome)
    gateway.process.send_signal(signal.SIGHUP)
    until(lambda: gateway.log().count(outcome) > before)


def test_what_is_added_works_at_once_and_returns_after_a_restart(gateway, web):
    tuner, receiver = Tuner(web), Receiver(web)
    (source,) = lines(gateway.run("sources", "add", f"居間={tuner.url}", "--delay-ms", 20))
    assert (source["name"], source["set_by"], source["delay_ms"]) == ("居間", "api", 20)
    added = gateway.run("outlets", "add", f"hook={receiver.url}", "secret=-", "--type", "tv.sem", stdin=SECRET.encode())
    assert lines(added)[0]["secrets"] == ["secret"]
    for subject in "goal", "foul":
        until(lambda: sources(gateway)["居間"]["state"] == "up")
        tuner.messages.append(inline(subject))
        event = receiver.next().event
        assert (event["subject"], event["source"]) == (subject, "/sources/" + quote("居間"))
        assert SECRET.removeprefix("whsec_") not in disclosed(gateway)
        gateway.restart()
    assert sources(gateway)["居間"]["delay_ms"] == 20
    assert not lines(gateway.run("sources", "remove", "居間")) + lines(gateway.run("outlets", "remove", "hook"))
    gateway.restart()
    assert lines(gateway.run("sources")) == lines(gateway.run("outlets")) == []


def test_a_name_is_the_same_however_it_is_composed_and_filters_take_it(gateway, web):
    tuner, name = Tuner(web), "リビング"
    apart = unicodedata.normalize("NFD", name)
    assert gateway.http.post("/v1/sources", json={"name": apart, "input": tuner.url}).json()["name"] == name
    assert gateway.http.post("/v1/sources", json={"name": name, "input": tuner.url}).status_code == 409
    listener = gateway.events(f"after=0&source={quote(name)}")
    gateway.send(inline("elsewhere"))
    tuner.messages.append(inline())
    assert labels(listener.through(labelled("goal"))) == ["goal"]
    assert gateway.http.delete(f"/v1/sources/{quote(apart)}").status_code == 204
    assert listener.through(source_is("down"))[-1]["data"]["reason"] == "removed"


def test_a_new_input_is_a_change_of_channel_and_touches_no_other_source(gateway, web, other_web):
    one, two = Tuner(web), Tuner(other_web)
    for name in "steady", "changing":
        gateway.http.post("/v1/sources", json={"name": name, "input": one.url}).raise_for_status()
    until(lambda: one.tunings == 2)
    listener = gateway.events("type=tv.sem&source=changing")
    one.messages.append(inline("goal"))
    assert listener.next()["subject"] == "goal"
    two.messages.append(inline("goal"))
    assert lines(gateway.run("sources", "set", "changing", "--input", two.url))[0]["input"] == two.url
    assert listener.next()["subject"] == "goal"
    one.messages.append(inline("old"))
    until(lambda: "old" in gateway.http.get("/v1/now").text)
    two.messages.append(inline("new"))
    assert listener.next()["subject"] == "new"
    assert (one.tunings, two.tunings) == (2, 1)


@pytest.mark.parametrize(
    ("route", "keys", "named"),
    [
        ("sources", {}, "input"),
        ("sources", {"input": "ftp://127.0.0.1/a"}, "input"),
        ("sources", {"input": "-"}, "standard input"),
        ("sources", {"input": "film.ts"}, "whole path"),
        ("sources", {"input": "/nonexistent.ts"}, "cannot read"),
        ("sources", {"input": "udp://127.0.0.1:1", "name": "a/b"}, "name"),
        ("sources", {"input": "udp://127.0.0.1:1", "name": "api"}, "API"),
        ("sources", {"input": "udp://127.0.0.1:1", "servise": 1}, "servise"),
        ("sources", {"input": "udp://127.0.0.1:1", "live": True}, "live"),
        ("outlets", {"url": "mqtt://127.0.0.1:1"}, "kind"),
        ("outlets", {"kind": "pigeon"}, "mqtt"),
        ("outlets", {"kind": "webhook", "url": "http://127.0.0.1:1/"}, "secret"),
        ("outlets", {"kind": "mqtt", "url": "http://127.0.0.1:1/"}, "mqtt://"),
    ],
)
def test_bad_settings_are_refused_by_name(gateway, route, keys, named):
    answer = gateway.http.post(f"/v1/{route}", json=keys)
    assert answer.status_code in (400, 422) and named in answer.json()["detail"]
    assert gateway.http.get(f"/v1/{route}").json() == []


def test_setting_one_header_keeps_the_others(gateway, web):
    asked = []

    def note(request):
        asked.append({name: value for name, value in request.headers.items() if name in ("a", "b")})
        web.hang(request)

    lines(gateway.run("sources", "add", "h=" + web.add("/", note), "headers.A=1", "headers.B=2"))
    until(lambda: asked[-1:] == [{"a": "1", "b": "2"}])
    for change, expected in [("headers.a=3", {"a": "3", "b": "2"}), ("headers.B=", {"a": "3"})]:
        lines(gateway.run("sources", "set", "h", change))
        until(lambda expected=expected: asked[-1] == expected)


def test_a_pipe_holds_nothing_up(serve, tmp_path):
    pipe, path = tmp_path / "pipe", tmp_path / "semcast.toml"
    os.mkfifo(pipe)
    path.write_text('[[source]]\ninput = "udp://127.0.0.1:0"\n')
    gateway = serve("--offline", "--config", path)
    outlet = {"kind": "mqtt", "url": "mqtts://127.0.0.1:1", "ca_file": str(pipe)}
    assert "pipe" in gateway.http.post("/v1/outlets", json=outlet).json()["detail"]
    path.write_text('tls = { cert = "pipe", key = "pipe" }\n')
    reload(gateway, "no PEM certificate")
    pipe.rename(path)
    reload(gateway, "cannot be read again")
    assert len(sources(gateway)) == 1


@pytest.mark.parametrize(
    "text",
    [
        'mqtt = "mqtt://u:hunter2@127.0.0.1"',
        '[[source]]\ninput = "http//u:hunter2@127.0.0.1"',
        '[[mqtt]]\nurl = "mqtt://127.0.0.1"\npasword = "hunter2"',
        '[[source]]\n[source.headers]\nX-Key = "hunter2',
        '[[mqtt]]\npassword = """\nhunter2=\\q"""',
    ],
)
def test_check_shows_no_password_wherever_it_stands(tmp_path, text):
    (tmp_path / "a.toml").write_text(text + "\n")
    done = semcast("check", tmp_path / "a.toml")
    assert done.returncode == 1 and "hunter2" not in done.stdout + done.stderr


def test_one_from_a_flag_takes_only_a_delay(serve, web):
    gateway = serve("--offline", "--source", f"a={Tuner(web).url}")
    assert lines(gateway.run("sources", "set", "a", "--delay-ms", 300))[0]["set_by"] == "flag"
    for refused in gateway.run("sources", "set", "a", "service=2"), gateway.run("sources", "remove", "a"):
        assert refused.returncode == 1 and "flag" in refused.stderr


def test_sighup_applies_the_file_and_a_faulty_one_changes_nothing(serve, web, other_web, tmp_path):
    kept, new, receiver, path = Tuner(web), Tuner(other_web), Receiver(web), tmp_path / "semcast.toml"
    source = '[[source]]\nname = "{}"\ninput = "{}"\n'.format
    hook = f'[[webhook]]\nurl = "{receiver.url}"\nsecret = "{SECRET}"\nfilter = {{ type = ["tv.sem"] }}\n'
    path.write_text(source("kept", kept.url))
    gateway = serve("--offline", "--config", path)
    until(lambda: kept.tunings)
    for fault, named in [("[[source", "semcast.toml"), (source("new", "/nonexistent.ts"), "cannot read")]:
        path.write_text(hook + fault)
        reload(gateway, "the settings stay as they were")
        assert named in gateway.log().splitlines()[-1]
        assert list(sources(gateway)) == ["kept"] and gateway.http.get("/v1/outlets").json() == []
    path.write_text(source("kept", kept.url) + source("new", new.url) + hook)
    reload(gateway)
    new.messages.append(inline())
    assert receiver.next().event["source"] == "/sources/new"
    path.write_text(source("kept", kept.url))
    reload(gateway)
    assert list(sources(gateway)) == ["kept"] and kept.tunings == 1


def test_sighup_takes_a_renewed_certificate_and_keeps_listeners(serve, tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"

    def renew():
        make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=hub"
        subprocess.run([*make.split(), "-out", cert, "-keyout", key], check=True, capture_output=True)
        return cert.read_text()

    def served():
        host, port = gateway.listen.split(":")
        return ssl.get_server_certificate((host, int(port)))

    first, gateway = renew(), serve("--tls-cert", cert, "--tls-key", key)
    listener, second = gateway.events(), renew()
    assert served() == first
    reload(gateway)
    assert served() == second
    key.write_text("half written")
    reload(gateway, "the settings stay as they were")
    assert served() == second and gateway.send(inline()) == listener.next()


def test_check_finds_each_fault_of_a_config_file_and_shows_no_secret(tmp_path):
    path = tmp_path / "semcast.toml"
    good = '[[source]]\nname = "居間"\ninput = "udp://127.0.0.1:5004"\n'
    good += f'[[webhook]]\nurl = "http://127.0.0.1/"\nsecret = "{SECRET}"\n'
    for encoding in "utf-8-sig", "utf-16", "shift_jis":
        path.write_text(good, encoding=encoding, newline="\r\n")
        done = semcast("check", path)
        assert done.returncode == 0 and "1 source and 1 outlet" in done.stdout + done.stderr
    path.write_text(good.replace("whsec_", "whsec_!") + '[[source]]\ninput = "absent.ts"\n')
    done = semcast("check", path)
    said = done.stdout + done.stderr
    assert done.returncode == 1 and "semcast.toml:6" in said and "absent.ts" in said
    assert SECRET.removeprefix("whsec_") not in said


def test_a_binding_that_names_no_carrier_is_warned_of(serve, tmp_path):
    script = tmp_path / "a.js"
    script.write_text("get_data = function () { return {event: 'a'} }")
    log = serve("--offline", "--bind", f"programme={script}").log()
    assert all(word in log for word in ["WARN", "programme", "scte35", "id3"])


def test_many_changes_leave_no_descriptor_and_cost_another_source_nothing(gateway, web, other_web):
    first = churn(gateway, web, other_web, 100)[0][0]
    until(lambda: resources(gateway.process.pid)[0] <= first + 2)
    assert "n99" not in gateway.http.get("/metrics").text
