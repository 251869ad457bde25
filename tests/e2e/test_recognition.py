"""Sources that are recognised from a folder, by their sound or their watermark."""

import os
import re
import shutil
import subprocess
from datetime import datetime

import pytest
from following import ENDLESS_WAV, add, fired, in_time, told
from harness import BINARY, ENV, PATIENCE, event_of, scan, semcast, until
from living_room import ffmpeg, music, part, save, sheet, silence, through_room
from playwright.sync_api import expect

pytest_plugins = ["browser"]

FILM, OTHER = "tv.test/film", "tv.test/other"
CUES = [0, 0.75, 5, 8.25, 11, 14, 20, 28.5, 35, 37.5, 40, 44, 50]


@pytest.fixture(scope="module")
def shelf(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shelf")
    for locator, sound in ((FILM, music(1, 55)), (OTHER, music(2, 12))):
        add(folder / "films", locator, sound)
    (folder / "film.csv").write_text(sheet(CUES))
    return folder


def film(start, end):
    return part(music(1, 55), start, end)


@pytest.mark.parametrize("is_live", [False, True])
def test_a_film_in_a_room_fires_its_cues_in_place_and_none_that_a_seek_or_a_cut_skips(shelf, tmp_path, is_live):
    heard = save(tmp_path / "room.wav", through_room(film(0, 12) + film(30, 42) + music(3, 8), snr=5))
    events, _ = scan(heard.read_bytes() if is_live else heard, "--acr-folder", shelf)
    assert told(events) == [(FILM, "recognised"), (FILM, "seek"), (None, "unrecognised")]
    opening, cues = fired(events)[:2], fired(events)[2:]
    assert opening == [(place, pytest.approx(place, abs=5 if is_live else 0.1)) for place in CUES[:2]]
    assert cues == in_time((5, 5), (8.25, 8.25), (11, 11), (35, 17), (37.5, 19.5), (40, 22))
    _, seek, cut = (event for event in events if event["type"] == "tv.content")
    assert seek["data"]["position"] == pytest.approx(float(seek["inputtime"]) + 18, abs=0.1)
    assert 11.5 < float(seek["inputtime"]) < 17 and 23.5 < float(cut["inputtime"]) < 28


def test_a_pause_holds_the_cues_and_a_passage_that_is_played_again_fires_again(shelf, tmp_path):
    evening = film(3, 9.5) + silence(6) + film(9.5, 15) + film(2, 7) + music(2, 12)
    events, log = scan(save(tmp_path / "evening.wav", evening), "--acr-folder", shelf)
    assert fired(events) == in_time((5, 2), (8.25, 5.25), (11, 14), (14, 17), (5, 21))
    causes = ["recognised", "silence", "resumed", "seek", "recognised", "ended"]
    assert told(events) == list(zip([FILM, None, FILM, FILM, OTHER, None], causes, strict=True))
    assert "no cue sheet" in log


def test_a_theme_that_comes_twice_does_not_move_the_clock(tmp_path):
    theme = music(4, 9)
    add(tmp_path / "i", "tv.test/s01e01", theme + music(5, 6) + theme + music(6, 4))
    (tmp_path / "Lights.CSV").write_text(sheet([5, 14, 20, 26]), encoding="utf-16")
    heard = save(tmp_path / "heard.wav", music(5, 6) + theme + music(6, 4))
    events, _ = scan(heard.read_bytes(), "--acr-folder", tmp_path)
    assert fired(events) == in_time((14, 5), (20, 11), (26, 17))
    assert [cause for _, cause in told(events)] == ["recognised", "ended"]


def test_tables_in_the_folder_drive_applications_and_no_locator_is_fetched(web, tmp_path):
    locator = f"{web.host}/quiz"
    for name, seed in ((locator, 1), (f"{web.host}/bare", 2)):
        add(tmp_path / "i", name, music(seed, 12))
    (tmp_path / "quiz.xml").write_text(
        '<TPT majorProtocolVersion="1" id="elsewhere.test/q"><TDO appID="1"><Event eventID="1" action="exec"/></TDO>'
        '</TPT><AMT segmentId="elsewhere.test/q"><Activation targetTDO="1" targetEvent="1" startTime="0" '
        'endTime="9000"/></AMT>'
    )
    heard = save(tmp_path / "a.wav", part(music(2, 12), 0, 5) + part(music(1, 12), 4, 10))
    events, _ = scan(heard, "--acr-folder", tmp_path, "--allow-host", web.host)
    apps = [(event["data"]["state"], event["data"]["cause"]) for event in events if event["type"] == "tv.app"]
    assert apps == [("active", "execute"), ("released", "lost")]
    assert not web.hits


@pytest.mark.parametrize("way", ["stream", "playlist"])
def test_a_url_is_decoded(shelf, web, tmp_path, way):
    ffmpeg("-i", save(tmp_path / "a.wav", film(3, 10)), "-c:a", "mp2", "-f", "mpegts", tmp_path / "a.ts")
    url = web.add("/a.ts", (tmp_path / "a.ts").read_bytes())
    if way == "playlist":
        url = web.add("/a.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:7\n#EXTINF:7,\na.ts\n#EXT-X-ENDLIST\n")
        assert "--offline" in semcast("scan", "--offline", "--acr-folder", shelf, url).stderr
    done = semcast("scan", "--acr-folder", shelf, url)
    assert fired(map(event_of, done.stdout.splitlines()))[-1:] == in_time((8.25, 5.25)), done.stderr


def test_the_gateway_plays_a_file_at_its_pace_and_says_what_is_on(shelf, serve, tmp_path):
    save(tmp_path / "film.wav", film(7.5, 20))
    (tmp_path / "semcast.toml").write_text(f'[[source]]\nname = "film"\ninput = "film.wav"\nacr_folder = "{shelf}"\n')
    gateway = serve("--offline", "--config", tmp_path / "semcast.toml")
    up, content, first, second = gateway.events("after=0").take(4)
    assert (up["data"]["state"], content["data"]["locator"]) == ("up", FILM)
    assert [(cue["data"]["place"], cue["mediatime"]) for cue in (first, second)] == [(8.25, "8.250"), (11, "11.000")]
    assert (datetime.fromisoformat(second["time"]) - datetime.fromisoformat(up["time"])).total_seconds() > 2
    now = gateway.http.get("/v1/now").json()["sources"]["film"]["content"]
    assert now["locator"] == FILM and now["position"] > 10.5


def test_a_capture_device_is_read_through_ffmpeg(shelf, tmp_path):
    """ALSA's file plug-in is a real capture device, whose sound comes from a file."""
    (tmp_path / ".asoundrc").write_text(
        f'pcm.room {{ type file; slave.pcm null; file "/dev/null"; infile "{tmp_path}/air"; format raw }}'
    )
    ffmpeg("-i", save(tmp_path / "a.wav", film(2, 12)), "-ar", 48000, "-ac", 2, "-f", "s16le", tmp_path / "air")
    command = ["timeout", str(2 * PATIENCE), BINARY, "scan", "--offline", "--acr-folder", shelf, "alsa:room"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=ENV | {"HOME": str(tmp_path)}, text=True) as process:
        try:
            cues = (event for event in map(event_of, process.stdout) if event["type"] == "tv.sem")
            assert next(cues)["data"]["place"] in (5, 8.25)
        finally:
            process.terminate()


def test_a_programme_that_is_added_while_the_gateway_runs_is_recognised(shelf, serve, tmp_path):
    folder = shutil.copytree(shelf, tmp_path / "shelf")
    os.mkfifo(tmp_path / "air")
    gateway = serve("--offline", "--source", tmp_path / "air", "--acr-folder", folder)
    with (tmp_path / "air").open("wb") as air:
        add(folder / "films", "tv.test/new", music(3, 8))
        until(lambda: "folder has changed" in gateway.log())
        air.write(ENDLESS_WAV + music(3, 8))
    assert told(gateway.events("after=0&type=tv.content").take(2)) == [("tv.test/new", "recognised"), (None, "ended")]


def test_silence_noise_and_other_sound_give_no_event(shelf, tmp_path):
    heard = silence(4) + through_room(music(3, 8), snr=-30) + music(3, 8) + film(5, 5.5)
    assert scan(save(tmp_path / "a.wav", heard), "--acr-folder", shelf)[0] == []


def test_what_cannot_be_followed_says_why(shelf, tmp_path):
    clip, mute = save(tmp_path / "a.wav", film(3, 9)), tmp_path / "mute.mkv"
    ffmpeg("-f", "lavfi", "-i", "color=s=32x32:d=0.2", mute)
    broken, empty = shutil.copytree(shelf, tmp_path / "broken"), tmp_path / "empty"
    (broken / "films").write_bytes((shelf / "films").read_bytes()[:-9])
    empty.mkdir()
    for arguments, code, words in [
        ([mute, "--acr-folder", shelf], 1, "no sound"),
        ([clip, "--watermark"], 1, "no picture"),
        ([clip, "--acr-folder", broken], 1, "damaged"),
        ([clip, "--acr-folder", empty], 1, "holds no index"),
        ([clip, "--acr-folder", shelf / "films"], 2, "not a folder"),
        (["alsa:room"], 2, "--acr-folder"),
    ]:
        done = semcast("scan", "--offline", *arguments)
        assert (done.returncode, done.stdout) == (code, "") and words in done.stderr, done.stderr
    assert "ffmpeg is needed" in semcast("scan", mute, "--acr-folder", shelf, env={"PATH": str(empty)}).stderr
    shutil.copy(shelf / "films", broken)
    (broken / "film.csv").write_text("time,event\n5,fine\nsoon,bad\n")
    events, log = scan(clip, "--acr-folder", broken)
    assert told(events)[0] == (FILM, "recognised") and not fired(events) and "film.csv" in log and "line 3" in log


def test_the_console_shows_what_is_recognised(shelf, serve, open_console, tmp_path):
    gateway = serve("--offline", "--source", save(tmp_path / "sofa.wav", film(8, 55)), "--acr-folder", shelf)
    page = open_console(gateway)
    expect(page.locator("#now")).to_contain_text(re.compile(FILM + r"Recognised, and now at 0:\d\d"))
    expect(page.locator("#events")).to_contain_text(re.compile(FILM + " at 0:0[78]"))
