"""A source that follows a Google Cast device."""

# ruff: noqa: F811

import json
import time

import pytest
from cast import (
    BACKDROP,
    MEDIA,
    PLATFORM,
    RECEIVER,
    YOUTUBE,
    YOUTUBE_ON_ANDROID_TV,
    Cast,
    frame,
    framed,
    media,
    video,
)
from harness import until
from player_source import Source, running, side_by_side  # noqa: F401
from stand_in import StandIn
from test_doctor import doctor


@pytest.fixture
def gateway(serve, tmp_path):
    library = tmp_path / "films"
    library.mkdir()
    (library / "Alien.csv").write_text("time,event\n300,skipped\n900.5,airlock\n")
    (library / "youtube-dQw4w9WgXcQ.csv").write_text("time,event\n1,start\n100,chorus\n")
    return serve("--offline", "--library", library)


def polled(device, times=1):
    """Waits until the gateway has asked that often, which it does each second."""
    wanted = device.polls + times
    until(lambda: device.polls >= wanted)


def has_sheet(source):
    until(lambda: ".csv" in json.dumps(source.player()))


def test_a_film_is_played_sought_and_paused(gateway, running):
    device = running(Cast(heartbeat=0.5, piece=3))
    source = Source(gateway, "lounge", device.input).up()
    device.play(media("Alien"), 20)
    (playing,) = source.expect("playing Alien")
    assert (playing["data"]["kind"], playing["data"]["duration"], playing["data"]["rate"]) == ("film", 7020, 1)
    has_sheet(source)

    # None of these pushes names the item.
    device.seek(600)
    source.is_at(600)
    device.change("BUFFERING", 900)
    source.is_at(900)
    polled(device, 2)
    assert (source.playback()["state"], source.playback()["position"]) == ("playing", 900)
    device.change("PLAYING", rate=2)
    source.expect("airlock")
    device.change("PAUSED", 950)
    (paused,) = source.expect("paused Alien")
    assert (paused["data"]["position"], paused["data"]["rate"]) == (950, 2)

    # Some apps push nothing, so the position is asked for.
    device.change("PLAYING", 2000, pushed=False)
    source.expect("playing Alien")
    source.is_at(2000)
    assert device.pongs and device.connections == 1 and source.bad_replies() == 0


def test_each_app_is_followed_in_turn(gateway, running):
    device = running(Cast())
    device.play(media("Lies", 3000, metadataType=2, seriesTitle="Dark", season=1, episode=2), 20)
    source = Source(gateway, "lounge", device.input)
    (playing,) = source.expect("playing Lies")
    assert (playing["data"]["kind"], playing["data"]["series"]) == ("episode", "Dark")
    device.play(media("Heroes", 371, metadataType=3, artist="David Bowie"))
    assert source.expect("playing Heroes")[0]["data"]["kind"] == "music"

    device.play(video("A song", "dQw4w9WgXcQ"), 20, app=YOUTUBE)
    assert source.expect("playing A song")[0]["data"]["ids"] == {"youtube": "dQw4w9WgXcQ"}
    has_sheet(source)
    device.seek(99.8)
    source.expect("chorus")

    # With no id, only the title tells one video from the next.
    for title in "A repair", "Another repair":
        device.play(video(title, ""), 20, app=YOUTUBE_ON_ANDROID_TV)
        assert not source.expect(f"playing {title}")[0]["data"]["ids"]
    assert device.connections == 1 and source.bad_replies() == 0


@pytest.mark.parametrize("shown", [video("A song", "dQw4w9WgXcQ", 15), video("Buy soap", "aaaaaaaaaaa", 15)])
def test_a_youtube_advert_is_a_break_and_holds_the_playhead(gateway, running, shown):
    device = running(Cast())
    source = Source(gateway, "lounge", device.input).up()
    song = video("A song", "dQw4w9WgXcQ")
    device.launch(YOUTUBE)
    until(device.is_watched)
    device.advert(shown)
    source.expect("break start")
    device.resume(song, 50)
    source.expect("break end", "playing A song")
    has_sheet(source)
    device.advert(shown)
    source.expect("break start")
    until(lambda: device.position() > 1)
    polled(device)
    assert source.playback()["position"] >= 50 and source.playback()["duration"] == 900
    device.resume(song, 99.8)
    source.expect("break end", "chorus")


def test_stops_previews_and_live_streams(gateway, running):
    def playing(name):
        device = running(Cast())
        device.play(media("Brazil"), 100)
        source = Source(gateway, name, device.input)
        source.expect("playing Brazil")
        return device, source

    def finished():
        device, source = playing("finished")
        device.stop()
        assert source.expect("stopped Brazil")[0]["data"]["position"] >= 100

    def app_closed():
        device, source = playing("closed")
        device.launch(BACKDROP)
        source.expect("stopped Brazil")
        device.launch(None)
        device.play(media("Dune"))
        source.expect("playing Dune")
        assert device.connections == 1

    def switched_off():
        device, source = playing("off")
        device.switch_off()
        source.expect("stopped Brazil")
        source.reaches(state="down", reason="off")
        device.switch_on()
        source.up().expect("playing Brazil")

    def unplugged():
        device, source = playing("unplugged")
        device.unplugged = True
        source.expect("stopped Brazil")
        source.reaches(state="down", reason="off")

    def previews():
        device = running(Cast())
        source = Source(gateway, "previews", device.input).up()
        device.launch("CA5E8412")
        until(device.is_watched)
        for title, seconds in ("A preview", 90), ("Another", None):
            device.play(media(title, seconds), app="CA5E8412")
        started = time.monotonic()
        device.play(media("A short", 200), app="CA5E8412")
        source.expect("playing A short")
        assert time.monotonic() - started >= 4

    def live():
        device = running(Cast())
        device.play(media("News", -1) | {"streamType": "LIVE"})
        _, playing = Source(gateway, "live", device.input).expect("programme News", "playing News")
        assert (playing["data"]["kind"], playing["data"]["duration"]) == ("live", None)

    side_by_side(finished, app_closed, switched_off, unplugged, previews, live)


def test_a_bad_message_costs_only_itself(gateway, running):
    device = running(Cast())
    device.play(media("Brazil"), 100)
    source = Source(gateway, "lounge", device.input)
    source.expect("playing Brazil")
    app = device.app["transportId"]
    unreadable = [
        framed(b"\xff" * 20),
        framed(frame(app, "*", MEDIA, "{}")[4:-1]),
        frame(app, "*", MEDIA, '{"type": "MEDIA_ST'),
        frame(app, "*", MEDIA, "[" * 60_000),
        frame(app, "*", MEDIA, {"type": "MEDIA_STATUS", "status": "fine"}),
        frame(PLATFORM, "*", RECEIVER, {"type": "RECEIVER_STATUS"}),
        frame(app, "*", MEDIA, {"type": "MEDIA_STATUS", "status": [], "padding": "x" * 5_000_000}),
    ]
    harmless = [
        frame(app, "*", "urn:x-cast:com.example.private", b"\x00\xff"),
        frame(app, "*", "urn:x-cast:com.google.youtube.mdx", "not JSON"),
        frame(app, "*", MEDIA, {"type": "QUEUE_CHANGE", "changeType": "INSERT"}),
        frame("an-earlier-app", "*", MEDIA, {"type": "MEDIA_STATUS", "status": []}),
    ]
    # The last has a field that a later version might add: number 9, with the value 1.
    with device.lock:
        device.change("PLAYING", 3000, pushed=False)
        newer = framed(frame(app, "*", MEDIA, device.media_status())[4:] + b"\x48\x01")
        device.write(b"".join(unreadable + harmless) + newer)
    source.is_at(3000)
    assert source.bad_replies() == len(unreadable)

    device.change("LEVITATING", currentTime="soon", playbackRate=None)
    device.play({"contentId": "http://nas.invalid/films/Dune%20(1984).mp4", "duration": 8000, "metadata": 5})
    source.expect("playing Dune (1984)")
    assert device.connections == 1


class WebServer(StandIn):
    def serve(self, connection):
        connection.recv(4096)
        connection.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")


def test_doctor_and_another_program_on_the_port(gateway, running):
    device = running(Cast())
    device.play(media("Brazil"))
    doctor(device.input).says("ok", "source cast")
    device.switch_off()
    doctor(device.input).says("problem", "source cast", "off")
    Source(gateway, "web", f"cast://{running(WebServer()).host}").reaches(state="down", reason="unrecognised")
