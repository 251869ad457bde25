"""What a source gives when its signal repeats, stalls, jumps or comes late."""

import json
import signal
import socket
import time
from datetime import datetime

import pytest
from air import Air
from harness import PATIENCE, inline, until
from jetstream import either_journal
from outlets import SECRET, Receiver, config
from streams import (
    Programme,
    adaptation,
    event,
    event_stream,
    fragment,
    id3,
    init_segment,
    labelled,
    labels,
    mpd,
    period,
    playlist,
    representation,
    source_is,
    splice_insert,
    ts_segment,
    txxx,
    write,
)


class Aerial:
    """A gateway that listens for UDP, and the sender."""

    def __init__(self, serve, *options):
        with socket.socket(type=socket.SOCK_DGRAM) as free:
            free.bind(("127.0.0.1", 0))
            self.address = free.getsockname()
        self.gateway = serve("--offline", "--source", f"aerial=udp://127.0.0.1:{self.address[1]}", *options)

    def send(self, stream, start, seconds, add=lambda _at: None):
        """Sends at the pace of its clock, which reads `start` at first."""
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for step in range(round(seconds * 10)):
                at = start + step / 10
                stream.tables().pcr(at, at, at)
                add(at)
                sender.sendto(stream.take(), self.address)
                time.sleep(0.1)

    def heard(self, kind):
        """All events of this type so far."""
        marker = self.gateway.send(inline("marker"))
        events = self.gateway.events("after=0").through(lambda event: event["id"] == marker["id"])
        return [one for one in events if one["type"] == kind and one["source"] == "/sources/aerial"]


def rehearse(aerial, air=None, start=10):
    """A programme of 3 s whose goal is repeated from its first second on."""
    air = air or Air()
    aerial.send(air, start, 3, lambda at: at >= start + 1 and air.message(inline(), 1, repeats=1))
    return air


@pytest.mark.parametrize("between", ["pause", "restart"])
def test_a_programme_that_goes_on_air_again_gives_its_cues_again(serve, between):
    aerial = Aerial(serve)
    rehearse(aerial)
    aerial.gateway.restart() if between == "restart" else time.sleep(1.5)
    rehearse(aerial)
    assert labels(aerial.heard("tv.sem")) == ["goal", "goal"]


@pytest.mark.parametrize("between", ["stall", "restart"])
def test_a_broadcast_that_goes_on_gives_no_cue_twice(serve, between):
    aerial = Aerial(serve)
    air, stopped = rehearse(aerial), time.monotonic()
    if between == "restart":
        aerial.gateway.restart()
    else:
        until(lambda: aerial.gateway.degraded())
    aerial.send(air, 13 + time.monotonic() - stopped, 1, lambda _: air.message(inline(), 1, repeats=1))
    aerial.send(air, 14 + time.monotonic() - stopped, 0.5, lambda _: air.message(inline("foul"), 2, repeats=1))
    assert labels(aerial.heard("tv.sem")) == ["goal", "foul"]


@pytest.mark.parametrize("mishap", ["tuner dies", "killed", "stopped", "clock steps back"])
def test_a_break_gets_its_end(serve, mishap):
    aerial, stream = Aerial(serve), Programme()
    gateway, is_timed = aerial.gateway, mishap in ("tuner dies", "clock steps back")
    cue = splice_insert(1, 1000.5, duration=3 if is_timed else 600)
    aerial.send(stream, 1000, 1.5, lambda at: at == 1000.2 and stream.cue(cue))
    assert gateway.events("after=0&type=tv.break").next()["data"]["state"] == "start"
    if mishap == "clock steps back":
        aerial.send(stream, 971.5, 3)
        assert len(aerial.heard("tv.break")) == 2
    elif mishap == "stopped":
        gateway.process.terminate()
        gateway.process.wait()
        gateway.start()
    elif mishap == "killed":
        gateway.restart()
    gateway.events("after=0&type=tv.break").take(2)
    gateway.restart()
    assert [one["data"]["state"] for one in aerial.heard("tv.break")] == ["start", "end"]


def recording(*cues, seconds):
    stream = Programme().tables()
    for tenth in range(seconds * 10):
        stream.sound(100 + tenth / 10)
        for at, text in cues:
            if round(at * 10) == tenth:
                stream.tag(100 + at, id3(txxx(text)))
    return stream.take()


def with_length(data):
    return lambda request: request.answer(data, content_length=str(len(data)))


def test_a_recording_over_http_plays_once_at_its_own_pace(serve, web):
    url = web.add("/show.ts", with_length(recording((0.5, "one"), (2.5, "two"), seconds=3)))
    gateway = serve("--offline", "--source", url)
    events = gateway.events("after=0").through(source_is("down", "ended"))
    one, two = (datetime.fromisoformat(event["time"]) for event in events if event["type"] == "tv.message")
    assert (two - one).total_seconds() > 1.5
    with pytest.raises(AssertionError):
        until(lambda: web.hits["/show.ts"] > 1, patience=2)


def test_a_recording_that_breaks_off_goes_on_where_it_was(serve, web):
    data = recording((0.3, "one"), (1.7, "two"), seconds=2)

    def half_then_all(request):
        request.answer(data[: None if web.hits["/show.ts"] > 1 else len(data) // 2], content_length=str(len(data)))

    gateway = serve("--offline", "--source", web.add("/show.ts", half_then_all))
    assert labels(gateway.events("after=0").through(source_is("down", "ended"))) == ["one", "two"]


def test_a_recording_without_a_length_plays_once_if_it_is_said_not_to_be_live(gateway, web):
    url = web.add("/show.ts", recording((0.2, "one"), (2.2, "two"), seconds=3))
    gateway.http.post("/v1/sources", json={"input": url, "live": False}).raise_for_status()
    events = gateway.events("after=0").through(source_is("down", "ended"))
    one, two = (datetime.fromisoformat(event["time"]) for event in events if event["type"] == "tv.message")
    assert (two - one).total_seconds() > 1.5 and web.hits["/show.ts"] == 1


@pytest.mark.parametrize("length", [2**31 - 1, 2**40, 50 * 10**9])
def test_a_live_stream_that_claims_a_length_goes_on_after_a_redial(serve, web, length):
    air, start = Air(), time.monotonic()

    def stream(request):
        is_first = web.hits["/tuner"] == 1
        request.answer(content_length=str(length))
        while not web.ending.wait(0.05) and not (is_first and time.monotonic() > start + 3):
            now = time.monotonic() - start
            air.tables().pcr(now, now).message(inline("goal" if is_first else "foul"), 2 - is_first, repeats=1)
            request.wfile.write(air.take())

    gateway = serve("--offline", "--source", web.add("/tuner", stream))
    assert labels(gateway.events("after=0").through(labelled("foul"))) == ["goal", "foul"]
    assert ("taken for live" in gateway.log()) == (length == 50 * 10**9)


@either_journal
def test_a_break_whose_cue_is_still_on_air_starts_again_after_a_restart(serve):
    aerial, stream, cue = Aerial(serve), Programme(), splice_insert(1, 1000.5, duration=600)
    aerial.send(stream, 1000, 1.5, lambda _: stream.cue(cue))
    aerial.gateway.restart()
    aerial.send(stream, 1002, 1, lambda _: stream.cue(cue))
    assert [one["data"]["state"] for one in aerial.heard("tv.break")] == ["start", "end", "start"]
    assert len(aerial.heard("tv.message")) == 1


def report(gateway, **fields):
    tv = gateway.socket("/v1/tv")
    tv.send(json.dumps(fields))
    return json.loads(tv.recv(PATIENCE))


@pytest.mark.parametrize("where", ["file", "server"])
def test_a_recording_follows_its_player(serve, web, tmp_path, where):
    data = recording((0.2, "opening"), (50, "skipped"), (100.5, "kiss"), (190, "credits"), seconds=200)
    source = write(tmp_path, {"film.ts": data}) if where == "file" else web.add("/film.ts", with_length(data))
    settings = write(tmp_path, {"semcast.toml": f'[[source]]\ninput = "{source}"\nwait_for_player = true\n'})
    gateway = serve("--offline", "--config", settings)
    listener = gateway.events("after=0")
    for position, expected in [(100, "kiss"), (0, "opening"), (100, "kiss")]:
        assert report(gateway, position=position)["type"] == "ack"
        assert labels(listener.through(labelled(expected))) == [expected]


def test_a_live_broadcast_says_that_it_cannot_follow_a_player(serve, tmp_path):
    table = '[[source]]\ninput = "udp://127.0.0.1:0"\nwait_for_player = true\n'
    gateway = serve("--offline", "--config", write(tmp_path, {"semcast.toml": table}))
    answer = report(gateway, position=10)
    assert answer["type"] == "error" and "live" in answer["detail"]
    assert "wait_for_player has no effect" in gateway.log()


def test_after_a_suspend_old_events_say_so_and_a_webhook_drops_them(serve, web, tmp_path):
    start, receiver = time.time(), Receiver(web)
    goals = (event(at, inline(at=at), number=at) for at in range(1, 60))
    url = web.add("/live.mpd", mpd(period(event_stream(*goals)), live_since=start))
    hook = {"url": receiver.url, "secret": SECRET, "stale_after": "7s", "filter": {"type": ["tv.sem"]}}
    gateway = serve(*config(tmp_path, webhook=hook), "--source", url)
    listener = gateway.events("type=tv.sem")
    last = listener.next()["data"]["at"]
    while receiver.next().event["data"]["at"] < last:
        pass
    gateway.process.send_signal(signal.SIGSTOP)
    time.sleep(12)
    resumed = time.time() - start
    gateway.process.send_signal(signal.SIGCONT)
    events = listener.through(lambda event: event["data"]["at"] > resumed)
    old = [one for one in events if last + 1 < one["data"]["at"] < resumed - 5.5]
    assert old and all(one["replayed"] and float(one["late"]) >= resumed - one["data"]["at"] - 0.5 for one in old)
    hooked = [receiver.next().event["data"]["at"]]
    while hooked[-1] < resumed:
        hooked.append(receiver.next().event["data"]["at"])
    assert not [at for at in hooked if last + 1 < at < resumed - 7.5]


def test_a_playlist_that_stops_growing_is_down_until_it_grows(serve, web):
    for number in range(12):
        web.add(f"/s{number}.ts", ts_segment(number))

    def first(count):
        return playlist(*(f"s{number}.ts" for number in range(count)), live=True)

    gateway = serve("--offline", "--source", web.add("/live.m3u8", first(6)))
    listener = gateway.events("after=0&type=tv.source")
    up, down = listener.take(2)
    assert source_is("up")(up) and source_is("down", "stalled")(down) and gateway.degraded()
    web.add("/live.m3u8", first(12))
    assert source_is("up")(listener.next())


def test_an_mpd_whose_timeline_stops_growing_is_down(serve, web):
    web.add("/init.mp4", init_segment())
    for second in range(5):
        web.add(f"/{second}.m4s", fragment(second))
    timeline = '<SegmentTimeline><S t="0" d="1" r="4"/></SegmentTimeline>'
    template = (
        f'<SegmentTemplate timescale="1" initialization="init.mp4" media="$Time$.m4s">{timeline}</SegmentTemplate>'
    )
    inband = '<InbandEventStream schemeIdUri="urn:example"/>'
    manifest = mpd(period(adaptation(inband, template, representation())), live_since=time.time() - 5)
    gateway = serve("--offline", "--source", web.add("/live.mpd", manifest))
    assert source_is("down", "stalled")(gateway.events("after=0").through(source_is("down"))[-1])


def test_a_delay_hides_no_failure(serve, web, tmp_path):
    table = f'[[source]]\nname = "dead"\ninput = "http://{web.host}/absent.ts"\ndelay_ms = 300000\n'
    gateway = serve("--offline", "--config", write(tmp_path, {"semcast.toml": table}))
    assert "404" in str(until(gateway.degraded))
    assert gateway.http.get("/v1/sources").json()[0]["state"] == "down"
