"""What an earlier release wrote still opens, and what it offered is still there."""

import json
import os
import re
import shutil
from pathlib import Path

import pytest
from harness import OPENAPI, semcast

RELEASE = "7d70bd7"


@pytest.fixture
def journal():
    return "embedded"


@pytest.fixture
def released(tmp_path):
    """A writable copy of the release's files."""
    corpus = os.environ.get("SEMCAST_CORPUS")
    folder = os.environ.get("SEMCAST_RELEASED") or (corpus and Path(corpus).resolve().parent / "released")
    if not folder or not Path(folder, RELEASE).is_dir():
        pytest.skip("SEMCAST_RELEASED does not name the folder of earlier releases' files")
    copy = shutil.copytree(Path(folder, RELEASE), tmp_path / RELEASE, copy_function=shutil.copyfile)
    for path in [copy, copy / "data"]:
        path.chmod(0o700)
    return copy


def read(path):
    return json.loads(path.read_text())


def open_in_place(data, folder):
    data.rename(folder)


def open_through_a_backup(data, folder):
    for command in (["backup", "--data-dir", data], ["restore", "--data-dir", folder]):
        done = semcast(*command, data.with_name("backup"))
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("bring", [open_in_place, open_through_a_backup])
def test_its_data_folder_opens_whole(released, serve, tmp_path, bring):
    holds = read(released / "holds.json")
    assert set(holds) == {"device", "events", "index", "kept_message", "preloaded"}
    bring(released / "data", tmp_path / "data0")
    gateway = serve("--offline", "--config", released / "semcast.toml")
    assert gateway.degraded() == {}

    token = holds["device"].pop("token")
    assert gateway.client(token).get("/v1/me").is_success
    assert [{key: device[key] for key in holds["device"]} for device in gateway.devices()] == [holds["device"]]
    assert gateway.events("after=0").take(len(holds["events"])) == holds["events"]

    # Nothing may be fetched, so only the kept definition can convert it.
    converted = gateway.send(holds["kept_message"])
    assert (converted["type"], converted["data"]) == ("tv.sem", holds["events"][0]["data"])
    assert converted["sequence"] > holds["events"][-1]["sequence"]
    preloaded = {"is_transposable": True, "sEM_source_type": "internal", "sEM_source_file_name": holds["preloaded"]}
    assert gateway.send(preloaded)["type"] == "tv.sem"


def test_its_index_opens(released):
    done = semcast("acr", "list", "--db", released / "index")
    [listed] = map(json.loads, done.stdout.splitlines())
    assert listed["locator"] == read(released / "holds.json")["index"] and listed["duration"] > 0


def test_its_commands_and_flags_are_still_there(released):
    for command, flags in read(released / "surface.json")["commands"].items():
        done = semcast(*command.split(), "--help")
        assert done.returncode == 0, command
        offered = re.findall(r"^ {2,6}(?:-\w, )?(--[\w-]+)", done.stdout, re.MULTILINE)
        assert set(flags) - set(offered) == set(), command


def test_its_routes_are_still_served(released, gateway):
    stranger = gateway.client(None)
    # No route takes this method, so the status tells a route from none, and nothing is changed.
    assert stranger.request("TRACE", "/v1/absent").status_code == 404
    for route in read(released / "surface.json")["routes"]:
        assert route in OPENAPI["paths"]
        assert stranger.request("TRACE", re.sub("{.*?}", "x", route)).status_code == 405, route
