import json
import os
import pty
import stat
import subprocess

import pytest
from air import Air, event_section
from harness import BINARY, ENV, ROOT, event_of, inline, scan, semcast, until, validate


def on_terminal(*arguments):
    leader, follower = pty.openpty()
    subprocess.run([BINARY, *arguments], stdout=follower, env=ENV, check=True, timeout=30)
    shown = os.read(leader, 4096).decode()
    os.close(leader)
    os.close(follower)
    return shown


def vocabularies_of(events):
    schemas = {path.name.split(".")[0]: json.loads(path.read_text()) for path in ROOT.glob("schemas/vocabulary/*")}
    named = {subject: name for name, schema in schemas.items() for subject in schema["properties"]["event"]["enum"]}
    messages = [event for event in events if "carrier" in event]
    for event in messages:
        validate(event["data"], schemas[named[event["subject"]]])
    return {named[event["subject"]] for event in messages}


def test_the_demo_shows_a_whole_match():
    done = semcast("demo", "--json")
    events = [event_of(line) for line in done.stdout.splitlines()]
    goals = [event for event in events if event.get("subject") == "goal"]
    assert [goal["mediatime"] for goal in goals] == ["5.000", "16.000", "24.000"]
    assert (goals[0]["carrier"], goals[-1]["data"]["score"]) == ("arib", {"home": 2, "away": 1})
    assert done.returncode == 0 and vocabularies_of(events) == {"sport"}


def test_the_cooking_demo_uses_the_other_vocabularies():
    events = [event_of(line) for line in semcast("demo", "cooking", "--json").stdout.splitlines()]
    assert vocabularies_of(events) == {"cooking", "ambience", "alert"}


def test_send_and_listen(gateway):
    sent = event_of(gateway.run("send", json.dumps(inline(who="\x1b[2J\u009b"))).stdout)
    assert event_of(gateway.run("listen", "--after", 0, "-n", 1).stdout) == sent | {"replayed": True}
    shown = on_terminal("listen", "--after", "0", "-n", "1", "--data-dir", gateway.folder)
    assert "tv.sem" in shown and "goal  who=" in shown and not {"\x1b", "\u009b"} & set(shown)
    refused = gateway.run("listen", "--token", "wrong")
    assert refused.returncode == 1 and "refused the token" in refused.stderr


def test_listen_resumes_across_a_restart(gateway):
    command = [BINARY, "listen", "-n", "2", "--data-dir", gateway.folder]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=ENV) as listen:
        until(lambda: gateway.metric("semcast_listeners"))
        before = gateway.send("before")
        gateway.restart()
        sent = [before["id"], gateway.send("after")["id"]]
        assert [json.loads(line)["id"] for line in listen.communicate(timeout=30)[0].splitlines()] == sent


def test_the_data_folder_is_private_and_takes_one_gateway(gateway):
    assert all(stat.S_IMODE(path.stat().st_mode) & 0o077 == 0 for path in [gateway.folder, *gateway.folder.iterdir()])
    second = gateway.run("serve", "--listen", "127.0.0.1:0", "--no-discovery")
    assert second.returncode == 1 and "another gateway" in second.stderr


def test_an_unknown_config_key_is_named(tmp_path):
    (tmp_path / "a.toml").write_text('listen = "127.0.0.1:0"\r\nofline = true\r\n', "utf-16")
    done = semcast("serve", "--config", tmp_path / "a.toml", "--no-discovery")
    assert done.returncode == 1 and "ofline" in done.stderr and "line 2" in done.stderr


@pytest.mark.parametrize("arguments", [["scan"], ["scan", "ftp://x/y"], ["send"], ["scan", "--allow-host", "a b", "-"]])
def test_wrong_usage_exits_with_2(arguments):
    assert semcast(*arguments).returncode == 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "empty"), (b"<!doctype html>", "HTML"), (bytes(range(256)) * 9, "not a transport"), (b'{"a": 1}', "line 1")],
    ids=["empty", "page", "noise", "other JSON"],
)
def test_scan_names_what_it_cannot_read(content, cause):
    done = semcast("scan", "--offline", "-", stdin=content)
    assert (done.returncode, done.stdout) == (1, "") and cause in done.stderr


def test_scan_reads_bare_sections_and_json_lines():
    assert scan(event_section(b"GO", 7))[0][0]["data"] == {"base64": "R08=", "text": "GO"}
    lines = [json.dumps({"private_data": inline()}), "oops", "", json.dumps({"private_data": "GO"})]
    events, summary = scan("\r\n".join(lines).encode("utf-16"))
    assert [event["type"] for event in events] == ["tv.sem", "tv.message"] and "line 2" in summary


def test_scan_ends_quietly_on_a_closed_pipe(tmp_path):
    air = Air().tables()
    for version in range(2000):
        air.message(inline(), version, repeats=1)
    (tmp_path / "a.ts").write_bytes(air.take())
    with subprocess.Popen([BINARY, "scan", tmp_path / "a.ts"], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        run.stdout.readline()
        run.stdout.close()
        assert (run.wait(30), run.stderr.read()) == (0, b"")
