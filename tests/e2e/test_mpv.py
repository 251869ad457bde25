"""Following real mpv."""

import shutil

import pytest
from mpv import Mpv
from screening import SIGNAL, Audience, fill_library, follow, freeze_and_thaw, hurry_through, play_an_evening
from test_doctor import doctor


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return fill_library(tmp_path_factory.mktemp("films"))


@pytest.fixture
def mpv(tmp_path):
    if not shutil.which("mpv"):
        pytest.skip("mpv is not installed")
    player = Mpv(tmp_path / "mpv")
    yield player
    player.kill()


def test_each_event_of_an_evening_comes_once(serve, mpv, library):
    mpv.start()
    play_an_evening(mpv, follow(serve, mpv, "--library", library), library)


def test_the_playhead_follows_rates_and_chapter_buttons(serve, mpv, library):
    mpv.start()
    hurry_through(mpv, follow(serve, mpv, "--library", library), library)


def test_a_frozen_player_has_stopped(serve, mpv, library):
    mpv.start()
    freeze_and_thaw(mpv, follow(serve, mpv, "--library", library), library)


def test_a_break_is_played_into_and_sought_out_of_and_into(serve, mpv, library):
    mpv.start()
    audience = follow(serve, mpv, "--library", library)
    mpv.open(library / "Alien.mkv", at=139)
    assert audience.hears("playing Alien", "break start")["break start"]["data"]["duration"] == 30
    mpv.seek(120)
    audience.hears("break end")
    mpv.seek(168.5)
    audience.hears("break start")
    assert audience.hears("break end")["break end"]["mediatime"] == "170.000"
    audience.hears_no_more()


def test_with_no_library_the_chapters_come_from_a_player_that_starts_later(serve, mpv, library):
    audience = Audience(serve("--offline", "--source", f"lounge={mpv.input}"))
    audience.waits_for("off")
    assert any("not running" in one["what"] + (one["advice"] or "") for one in doctor(mpv.input).verdicts)
    mpv.start()
    audience.waits_for("connected")
    mpv.open(library / "Alien.mkv", at=29)
    audience.hears("playing Alien", SIGNAL[0])
    mpv.seek(199)
    audience.hears("chapter End Credits", "credits")
    audience.hears_no_more()
