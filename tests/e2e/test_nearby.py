"""Finding players, on a network of the test's own."""

# ruff: noqa: F811

import contextlib
import json
import subprocess

import httpx
import mdns
import pytest
from cast import Cast, media
from harness import BINARY, PATIENCE, check_against_openapi, until
from jellyfin import Jellyfin
from lan import ip
from namespace import inside
from player_source import running  # noqa: F401
from plex import Plex
from stand_in import StandIn


@pytest.fixture
def records():
    with contextlib.ExitStack() as stack:
        yield lambda address, *records: stack.enter_context(mdns.announced(address, *records))


@contextlib.contextmanager
def owner_of_a_gateway(lan, host, folder, *options):
    command = [BINARY, "serve", "--offline", "--listen", "127.0.0.1:0", "--data-dir", folder, *options]
    lan.start(host, *command, stderr=subprocess.DEVNULL)
    until((folder / "address").exists)
    headers = {"authorization": f"Bearer {(folder / 'owner-token').read_text().strip()}"}
    settings = {"timeout": PATIENCE, "event_hooks": {"response": [check_against_openapi]}, "trust_env": False}
    with (
        inside(host),
        httpx.Client(base_url=(folder / "address").read_text().strip(), headers=headers, **settings) as http,
    ):
        yield http


def search(http, count):
    """A loaded machine can miss an answer, so this asks until it has them all."""
    found = until(lambda: len(found := http.get("/v1/nearby").json()) >= count and found)
    assert len(found) == count, found
    return {one["name"]: one for one in found}


def test_players_are_listed_with_the_bodies_that_add_them(lan, running, records, tmp_path):
    hub = lan.host(1)
    with inside(lan.host(2)):
        jellyfin = running(Jellyfin(address="10.44.0.2", port=8097, base="/jellyfin")).announce()
        plex = running(Plex(address="10.44.0.2", port=32400)).announce()
        records("10.44.0.2", mdns.home_assistant("Home", "http://10.44.0.2:8124", 8124))
    with inside(lan.host(3)):
        cast = running(Cast("居間のテレビ", address="10.44.0.3", port=8009)).announce()
    with inside(lan.host(4)):
        records("10.44.0.4", *mdns.kodi("Kodi (lounge)"))
    with inside(lan.host(5)):
        records("10.44.0.5", *mdns.kodi("Kodi (den)", port=9999, web_port=None, suffixes=True))
    with inside(lan.host(6)):
        records("10.44.0.6", *mdns.kodi("Kodi (attic)", port=None, suffixes=True))

    with owner_of_a_gateway(lan, hub, tmp_path / "data") as http:
        found = search(http, 7)
        assert {name: (one["product"], one["body"]["input"], one["needs"]) for name, one in found.items()} == {
            "Attic": ("jellyfin", "jellyfin://10.44.0.2:8097/jellyfin", []),
            "Cellar": ("plex", "plex://10.44.0.2:32400", ["token"]),
            "Home": ("homeassistant", "homeassistant://10.44.0.2:8124", ["token"]),
            "居間のテレビ": ("cast", "cast://10.44.0.3:8009", []),
            "Kodi (lounge)": ("kodi", "kodi://10.44.0.4:9090", []),
            "Kodi (den)": ("kodi", "kodi://10.44.0.5:9999", []),
            "Kodi (attic)": ("kodi", "kodi://10.44.0.6:9090", []),
        }
        assert found["Kodi (lounge)"] == {
            "kind": "player",
            "product": "kodi",
            "name": "Kodi (lounge)",
            "address": "10.44.0.4:9090",
            "needs": [],
            "added": False,
            "route": "/v1/sources",
            "body": {"name": "Kodi-lounge", "input": "kodi://10.44.0.4:9090"},
        }
        assert (jellyfin.connections, plex.connections, cast.connections) == (0, 0, 0)

        cast.play(media("Alien"))
        for name, keys in ("居間のテレビ", {}), ("Cellar", {"token": plex.token()}), ("Attic", {}):
            assert http.post(found[name]["route"], json=found[name]["body"] | keys).status_code == 201
        until(lambda: [one["state"] for one in http.get("/v1/sources").json()].count("up") == 2)
        until(lambda: jellyfin.codes)
        assert {name for name, one in search(http, 7).items() if one["added"]} == {"居間のテレビ", "Cellar", "Attic"}

    def command_lists_the_same():
        printed = lan.run(hub, BINARY, "nearby").splitlines()
        return {one["name"]: one for one in map(json.loads, printed)} == found

    until(command_lists_the_same)

    with owner_of_a_gateway(lan, hub, tmp_path / "quiet", "--no-discovery") as http:
        assert http.get("/v1/nearby").json() == []
        assert http.get("/v1/nearby", headers={"authorization": ""}).status_code == 401


def test_a_bad_answer_costs_only_itself(lan, running, records, tmp_path):
    hub = lan.host(1)
    ip(f"-n {hub[-1]} route add default dev eth0")
    bad = [(b"\xff" * 60_000, b"\xff" * 60_000), (b'{"Name": "No address"}', b"HTTP/1.0 200 OK\r\nPort: many\r\n\r\n")]
    for number, (as_jellyfin, as_plex) in enumerate(bad, 2):
        with inside(lan.host(number)):
            other = running(StandIn(f"10.44.0.{number}"))
            other.answer_datagrams(7359, lambda _, reply=as_jellyfin: reply)
            other.answer_datagrams(32414, lambda _, reply=as_plex: reply, "239.0.0.250")
    with inside(lan.host(4)):
        # In a container, Jellyfin gives an address that only the container has.
        jellyfin = running(Jellyfin(name="Twin", address="10.44.0.4", port=8096))
        jellyfin.url = "http://172.17.0.2:8096"
        jellyfin.announce()
        running(Plex("Twin", address="10.44.0.4", port=32400)).announce()
        kind, instance, port, _ = mdns.cast("Unnamed")
        records("10.44.0.4", (kind, instance, port, {}))

    with owner_of_a_gateway(lan, hub, tmp_path / "data") as http:
        found = until(lambda: len(found := http.get("/v1/nearby").json()) >= 3 and found)
    assert sorted(one["body"]["input"] for one in found) == [
        "cast://10.44.0.4:8009",
        "jellyfin://10.44.0.4:8096",
        "plex://10.44.0.4:32400",
    ]
    assert len({one["body"]["name"] for one in found}) == 3
