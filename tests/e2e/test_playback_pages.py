"""Players and a film's moments on the console, the phone page, the stage and the report, in real Chromium."""

import contextlib
import re

import pytest
from films import film
from harness import scan, until
from jellyfin import Jellyfin
from playwright.sync_api import expect
from test_console import MARKUP, fits, only_device

pytest_plugins = ["browser"]


@pytest.fixture(scope="module")
def alien(tmp_path_factory):
    """Its moments are further apart than a test waits, so only a report of a position reaches the next one."""
    chapters = [(0, "Chapter 1"), (100, MARKUP), (400, "End Credits")]
    path = film(tmp_path_factory.mktemp("library") / "Alien.mkv", 500, chapters, slides=True)
    path.with_suffix(".txt").write_text("00:03:20.000,HIGH\n00:05:00.000,OFF\n")
    path.with_suffix(".edl").write_text("300 350 3\n")
    return path


def report(gateway, state, position, **fields):
    gateway.http.post("/v1/playback", json={"state": state, "position": position, **fields}).raise_for_status()


def test_each_page_says_what_is_playing(gateway, open_console, pair_phone, visit):
    console, phone = open_console(gateway, phone=True), pair_phone(gateway)
    stage = visit(f"{gateway.url}/stage#token={gateway.token}")
    expect(stage.locator("#link")).to_have_text("Connected")
    now, title = console.locator("#now article"), MARKUP + "W" * 100

    report(gateway, "playing", 60, title=title, kind="film", duration=7020, rate=1.5)
    expect(now.get_by_role("heading")).to_have_text(title)
    expect(now.locator("p")).to_have_text(re.compile(r"Playing · 1:\d\d of 1:57:00 · 1.5× speed"))
    for page in phone, stage:
        expect(page.locator("#playback")).to_have_text(f"Playing {title}")
    for page in console, phone, stage:
        assert fits(page) and page.locator("img[src=x]").count() == 0

    report(gateway, "paused", 3510)
    expect(now.locator("p")).to_have_text("Paused · 58:30 of 1:57:00")
    expect(now.locator(".played")).to_have_css("--at", "50%")
    expect(phone.locator("#playback")).to_have_text(f"Paused · {title}")

    report(gateway, "stopped", 3510)
    expect(now.get_by_role("heading")).to_have_text("Nothing is playing")
    expect(stage.locator("#playback")).to_have_text(f"Stopped · {title}")
    console.get_by_label("Kind of event").select_option("Playback")
    expect(console.locator(".event h3")).to_have_text(["Stopped", "Paused", f"Playing {title}"])
    expect(console.locator(".event").first.locator("dd")).to_have_text([title, "58:30 of 1:57:00", "film", "1.5×"])


def test_a_films_moments_read_well(serve, alien, open_console, pair_phone):
    gateway = serve("--offline", "--library", alien.parent)
    console, phone = open_console(gateway), pair_phone(gateway)
    scene = phone.locator("#stage")
    until(lambda: gateway.http.get("/v1/library").json()[0]["indexed"])
    report(gateway, "playing", 0, file=str(alien))
    expect(scene.get_by_role("heading")).to_have_text("Chapter 1")
    expect(scene.locator("dd")).to_have_count(0)
    report(gateway, "playing", 100)
    expect(scene.locator("h2, dd")).to_have_text(["Chapter 2", MARKUP])

    report(gateway, "playing", 200)
    expect(phone.locator("#wind")).to_have_text("Wind high")
    expect(scene.get_by_role("heading")).to_have_text("Chapter 2")
    report(gateway, "playing", 310)
    expect(phone.locator("#wind")).to_have_text("Wind off")

    report(gateway, "playing", 400)
    for words in "Chapter 3", "credits", "Wind high", "Break starts", "Break ends":
        expect(console.get_by_role("heading", name=words, exact=True)).to_be_visible()
    report(gateway, "paused", 401)
    expect(phone.locator("#playback")).to_have_text("Paused · Alien")
    expect(scene.get_by_role("heading")).to_have_text("credits")


def test_a_player_that_is_off_or_signing_in_is_no_failure(serve, tmp_path, open_console):
    with contextlib.closing(Jellyfin()) as server:
        gateway = serve("--offline", "--source", f"desk=mpv:{tmp_path}/absent", "--source", f"lounge={server.input}")
        page = open_console(gateway, phone=True)
        expect(page.locator(".event h3", has_text="Switched off")).to_be_visible()
        for cards in page.locator("#now article"), page.locator("#source-list li"):
            expect(cards.locator(".badge")).to_have_text(["Switched off", "Waiting for sign-in"])
            expect(cards.locator(".bad, .failed")).to_have_count(0)
        assert fits(page)
        server.approve(page.locator("#now code").inner_text())
        expect(page.locator("#now .badge")).to_have_text(["Switched off", "Up"])
        expect(page.locator("#now h2")).to_have_text(["Nothing is playing"] * 2)


def test_the_owner_lets_a_tv_use_the_library(gateway, open_console):
    gateway.pair("tv", "Lounge")
    page = open_console(gateway, "Devices")
    switch = page.get_by_role("switch", name="May use the library")
    expect(switch).not_to_be_checked()
    switch.focus()
    for allowed in True, False:
        page.keyboard.press("Space")
        expect(switch).to_be_checked(checked=allowed)
        assert only_device(gateway).get("library", False) is allowed
    gateway.pair("device", "Lamp")
    expect(page.locator("#device-list li")).to_have_count(2)
    expect(switch).to_have_count(1)


def test_the_report_has_a_track_for_each_kind_of_moment(alien, tmp_path, visit):
    scan(alien, "--report", tmp_path / "report.html")
    page = visit((tmp_path / "report.html").as_uri())
    expect(page.locator(".track .dot")).to_have_text(["Chapter", "Part", "Break", "Wind"])
    rows = page.locator("#list li")
    expect(rows.filter(has_text="1:40.000")).to_contain_text(f"chapter 2 {MARKUP}")
    expect(rows.filter(has_text="Part")).to_contain_text("credits, 100 s")
    expect(rows.filter(has_text="3:20.000")).to_contain_text("wind HIGH")
