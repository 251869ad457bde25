"""Following real Kodi, across a home network of its own."""

import contextlib
import json
import os
import re
import shutil
import subprocess
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import pytest
from desktop import Desktop
from films import film
from harness import BINARY, ENV, PATIENCE, ROOT, until
from kodi import Kodi
from lan import Lan, ip
from namespace import inside
from playwright.sync_api import expect
from screening import (
    BEFORE_SIGNAL,
    SIGNAL,
    Audience,
    fill_library,
    follow,
    freeze_and_thaw,
    hurry_through,
    play_an_evening,
)
from test_doctor import doctor, examine

pytest_plugins = ["browser"]
pytestmark = pytest.mark.kodi
TV = "10.44.0.20"
WITH_DISCOVERY = ["bash", "-c", 'exec "${@/--no-discovery/--offline}"', "-"]


class Home:
    def __init__(self, lan):
        self.lan, self.hub, self.tv = lan, lan.host(1), lan.host(20)

    @contextlib.contextmanager
    def tv_switched_off(self):
        ip(f"-n {self.lan.switch} link set port20 down")
        try:
            yield
        finally:
            ip(f"-n {self.lan.switch} link set port20 up")


@pytest.fixture(scope="module", autouse=True)
def home():
    """Every test runs on the hub, and so do its gateway and its browser."""
    for program in "kodi", "Xvfb", "pulseaudio":
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")
    try:
        lan = Lan()
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"network namespaces need root and iproute2 (this is user {os.getuid()})")
    with contextlib.closing(lan):
        home = Home(lan)
        with inside(home.hub):
            yield home


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return fill_library(tmp_path_factory.mktemp("films"))


@pytest.fixture
def kodi(home, tmp_path):
    with inside(home.tv):
        desktop = Desktop(tmp_path / "desktop")
    player = Kodi(tmp_path / "kodi", desktop.env, TV, home.tv)
    yield player
    code = player.process and player.process.poll()
    player.kill()
    desktop.close()
    assert code is None, f"Kodi ended by itself, with {code}"


@pytest.fixture
def avahi(home, kodi, tmp_path):
    """Kodi announces itself through this daemon."""
    if not shutil.which("avahi-daemon"):
        pytest.skip("avahi-daemon is not installed")
    address, log = kodi.env["DBUS_SYSTEM_BUS_ADDRESS"], tmp_path / "avahi.log"
    bus = home.lan.start(home.tv, "dbus-daemon", "--session", "--nofork", f"--address={address}")
    until(kodi.bus.exists)
    (tmp_path / "avahi.conf").write_text("[server]\nhost-name=lounge\nuse-ipv6=no\n")
    # The host's mounts are its own, so this hides the process id file of the machine's Avahi.
    script = f"mount -t tmpfs tmpfs /run && exec avahi-daemon --no-drop-root --no-chroot -f {tmp_path}/avahi.conf"
    with log.open("w") as output:
        daemon = home.lan.start(home.tv, "sh", "-c", script, env={"DBUS_SYSTEM_BUS_ADDRESS": address}, stderr=output)
    until(lambda: "startup complete" in log.read_text())
    yield
    daemon.kill()
    bus.kill()


def test_each_event_of_an_evening_comes_once(serve, kodi, library):
    kodi.start()
    play_an_evening(kodi, follow(serve, kodi, "--library", library), library)


def test_the_playhead_follows_rates_and_chapter_buttons(serve, kodi, library):
    kodi.start()
    hurry_through(kodi, follow(serve, kodi, "--library", library), library)


def test_a_tempo_is_a_rate_and_a_rewind_is_a_seek(serve, kodi, library):
    kodi.start()
    kodi.call("Settings.SetSettingValue", setting="videoplayer.usedisplayasclock", value=True)
    audience = follow(serve, kodi, "--library", library)
    kodi.open(library / "Alien.mkv", at=22)
    audience.hears("playing Alien")
    kodi.speed_up()
    until(lambda: audience.playback()["rate"] == 1.1)
    kodi.set_rate(-2)
    audience.hears("intro")
    audience.hears_no_more()


def test_a_frozen_player_has_stopped(serve, kodi, library):
    kodi.start()
    freeze_and_thaw(kodi, follow(serve, kodi, "--library", library), library)


def test_what_kodi_cuts_or_skips_gives_nothing_and_the_rest_keeps_the_films_time(serve, kodi, tmp_path):
    path = film(tmp_path / "films/Casablanca.mkv", 150, [(0, "Paris"), (20, "Cut"), (31.5, "Rick's")])
    path.with_suffix(".edl").write_text("10 30 0\n60 90 3\n")
    rows = "9,before_cut\n20,missed\n31,after_cut\n59,before_break\n62,missed\n91,after_break\n121,later\n"
    path.with_suffix(".csv").write_text("time,event\n" + rows)
    kodi.start()
    audience = follow(serve, kodi, "--library", path.parent)
    kodi.open(path, at=7.5)
    heard = audience.hears("playing Casablanca", "before_cut", "after_cut", "chapter Rick's")
    assert heard["after_cut"]["mediatime"] == "31.000"
    assert audience.playback()["duration"] == pytest.approx(150, abs=0.1)

    # From here on, Kodi's times are less than the film's by the length of the cut.
    kodi.seek(57.5 - 20)
    audience.hears("before_break", "after_break")
    # Kodi skips a break only once, so that a viewer can go back into it.
    kodi.seek(65 - 20)
    audience.hears("break start")
    kodi.seek(120 - 20)
    audience.hears("break end", "later")
    audience.hears_no_more()


def test_with_no_library_the_chapters_come_from_kodi(serve, kodi, library):
    kodi.start()
    audience = follow(serve, kodi)
    kodi.open(library / "Alien.mkv", at=BEFORE_SIGNAL)
    audience.hears("playing Alien", SIGNAL[0])
    kodi.next_chapter()
    audience.hears("chapter Egg")
    kodi.seek(198.5)
    audience.hears("chapter End Credits", "credits")
    audience.hears_no_more()


def test_live_tv_gives_its_programme(serve, kodi, tmp_path):
    start = datetime.now(UTC).replace(second=0, microsecond=0) - timedelta(minutes=10)
    times = f'start="{start:%Y%m%d%H%M%S %z}" stop="{start + timedelta(hours=1):%Y%m%d%H%M%S %z}"'
    stream, playlist, guide = film(tmp_path / "live.ts", 60), tmp_path / "channels.m3u", tmp_path / "guide.xml"
    shows = {"One": "The News", "Two": "The Match"}
    playlist.write_text(
        "#EXTM3U\n" + "".join(f'#EXTINF:-1 tvg-id="{name}",Channel {name}\n{stream}\n' for name in shows)
    )
    listings = "".join(
        f'<channel id="{name}"><display-name>Channel {name}</display-name></channel><programme {times} '
        f'channel="{name}"><title>{title}</title><desc>As it happens.</desc><category>News</category></programme>'
        for name, title in shows.items()
    )
    guide.write_text(f'<?xml version="1.0"?><tv>{listings}</tv>')
    kodi.start()
    channels = kodi.add_channels(playlist, guide)
    audience = follow(serve, kodi)

    kodi.tune(channels["Channel One"])
    heard = audience.hears("playing The News", "programme The News")
    assert heard["playing The News"]["data"]["kind"] == "live"
    programme = heard["programme The News"]
    assert programme["servicename"] == "Channel One"
    assert datetime.fromisoformat(programme["data"]["start"]) == start
    assert programme["data"].items() >= {"duration": 3600, "description": "As it happens."}.items()

    kodi.tune(channels["Channel Two"])
    assert audience.hears("playing The Match", "programme The Match")["programme The Match"]["servicename"] == (
        "Channel Two"
    )
    audience.hears_no_more()


def test_a_tv_that_is_off_is_told_from_remote_control_left_off_and_neither_fills_the_log(serve, home, kodi):
    def findings(diagnosis):
        return " ".join(one["what"] for one in diagnosis.verdicts)

    with home.tv_switched_off():
        gateway = serve("--offline", "--source", f"lounge={kodi.input}")
        audience = Audience(gateway)
        audience.waits_for("off")
        for diagnosis in examine(gateway), doctor(kodi.input):
            assert "switched off" in findings(diagnosis) and "remote control" not in findings(diagnosis)
        kodi.start(remote_control=False)
    audience.waits_for("remote_control_off")
    logged, refused = gateway.log(), refusals(home)
    for diagnosis in examine(gateway), doctor(kodi.input):
        assert "remote control is off" in findings(diagnosis) and "switched off" not in findings(diagnosis)
    until(lambda: refusals(home) >= refused + 4)
    assert gateway.log() == logged
    assert sum("lounge" in line for line in logged.splitlines()) <= 3, logged

    kodi.kill()
    kodi.start()
    audience.waits_for("connected")
    audience.hears_no_more()


def refusals(home):
    """How many connections the TV's machine has turned away."""
    counters = home.lan.run(home.tv, "cat", "/proc/net/snmp")
    names, values = (line.split() for line in counters.splitlines() if line.startswith("Tcp:"))
    return int(values[names.index("OutRsts")])


def test_kodi_is_found_nearby_and_added_as_listed(serve, kodi, avahi):
    kodi.start()
    gateway = serve(launcher=WITH_DISCOVERY)
    (found,) = until(lambda: gateway.http.get("/v1/nearby").json())
    assert found.items() >= {"kind": "player", "product": "kodi", "address": f"{TV}:9090", "added": False}.items()
    gateway.http.post(found["route"], json=found["body"]).raise_for_status()
    Audience(gateway).waits_for("connected")
    assert [one["added"] for one in until(lambda: gateway.http.get("/v1/nearby").json())] == [True]


def test_the_recipe_goes_from_kodi_to_credits_on_a_phone(kodi, tmp_path, pair_phone):
    recipe = (ROOT / "docs/players.md").read_text().split("\n## ")[1]
    recipe = recipe.replace("192.168.1.20", TV).replace("/mnt/films", str(tmp_path / "films"))
    serve, check, sheet, pair = re.findall(r"```sh\n(.*?)```", recipe, re.DOTALL)
    credits = 3600 + 52 * 60 + 10
    alien = film(tmp_path / "films/Alien.mkv", credits + 60, [(0, "Chapter 1"), (3000, "Chapter 2")], slides=True)
    (tmp_path / "semcast").symlink_to(Path(BINARY).resolve())
    env = ENV | {"PATH": f"{tmp_path}:{ENV['PATH']}", "XDG_DATA_HOME": str(tmp_path / "home")}
    options, data = {"cwd": tmp_path, "env": env, "stdin": subprocess.DEVNULL}, tmp_path / "home/semcast"

    def run(block):
        output = subprocess.check_output(["bash", "-ec", block], timeout=PATIENCE, text=True, **options)
        return [json.loads(line) for line in output.splitlines()]

    def owner_sees(route):
        url, token = (data / "address").read_text().strip(), (data / "owner-token").read_text().strip()
        return httpx.get(url + route, headers={"authorization": f"Bearer {token}"}, trust_env=False).text

    kodi.start()
    with subprocess.Popen(["bash", "-ec", f"exec {serve.strip()}"], **options) as gateway:
        try:
            until(lambda: (data / "address").exists() and '"connected"' in owner_sees("/v1/sources"))
            source, *moments = run(check)
            assert (source["name"], source["state"]) == ("lounge", "up")
            assert [one["subject"] for one in moments] == ["chapter", "chapter"]
            run(sheet)
            phone = pair_phone(None, link=run(pair)[0]["url"])
            kodi.open(alien)
            until(lambda: "Alien.csv" in owner_sees("/v1/players"))
            expect(phone.locator("main")).not_to_contain_text("credits")
            kodi.seek(credits - 2)
            expect(phone.locator("#stage")).to_contain_text("credits")
        finally:
            gateway.kill()
