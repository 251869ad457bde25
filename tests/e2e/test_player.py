"""Events follow the picture that the TV's app reports."""

import json
import time

import pytest
from harness import PATIENCE
from streams import (
    CUE_IN_XML,
    EPOCH,
    cue_event,
    date,
    dated,
    daterange,
    event,
    event_stream,
    labelled,
    labels,
    mpd,
    period,
    playlist,
    publish,
    source_is,
    splice_insert,
    ts_segment,
    write,
)

SCENES = event(0.2, "opening"), event(100, "skipped"), event(200, "song", duration=200), event(300.3, "kiss")
FILM = mpd(period(event_stream(*SCENES, event(301, "cut"), event(900, "credits"))), seconds=1000)


class Player:
    def __init__(self, gateway):
        self.listener = gateway.events("after=0")
        self.socket = gateway.socket("/v1/tv", gateway.pair("tv")["token"])
        self.listener.through(source_is("up"))

    def answer(self, **report):
        self.socket.send(json.dumps(report))
        return json.loads(self.socket.recv(PATIENCE))

    def report(self, **report):
        assert self.answer(**report)["type"] == "ack"
        return self

    def sees(self, *names):
        assert labels(self.listener.through(labelled(names[-1]))) == list(names)


@pytest.fixture
def play(serve, tmp_path):
    def start(source, *options):
        config = f'[[source]]\nname = "film"\ninput = "{source}"\nwait_for_player = true\n'
        return Player(serve("--offline", "--config", write(tmp_path, {"semcast.toml": config}), *options))

    return start


@pytest.fixture
def film(web):
    return web.add("/film.mpd", FILM)


def test_on_demand_plays_from_its_start_and_ends(serve, web):
    url = web.add("/a.mpd", mpd(period(event_stream(event(0, "one"), event(0.5, "two"))), seconds=1))
    events = serve("--offline", "--source", url).events("after=0").through(source_is("down", "ended"))
    assert labels(events) == ["one", "two"] and web.hits["/a.mpd"] == 1


def test_nothing_fires_before_the_first_report_or_during_a_pause(play, film, web):
    clock = web.add("/clock.mpd", mpd(period(event_stream(*(event(n, "tick") for n in range(1, 99)))), seconds=99))
    player = play(film, "--source", f"clock={clock}")
    player.sees("tick")
    player.report(source="film", position=0, paused=True)
    player.sees("tick")
    player.sees("tick")
    player.report(source="film", position=0, paused=False).listener.through(labelled("opening"))


def test_a_seek_skips_what_is_over_and_gives_what_is_in_force(play, film):
    player = play(film)
    player.report(position=0).sees("opening")
    player.report(position=300).sees("song", "kiss", "cut")


def test_a_passage_played_again_fires_again(play, film):
    player = play(film)
    player.report(position=0).sees("opening")
    player.report(position=899.8).sees("credits")
    player.report(position=0).sees("opening")


def test_a_small_correction_neither_repeats_nor_skips(play, film):
    player = play(film)
    player.report(position=300).sees("song", "kiss")
    player.report(position=300.1, paused=True).report(position=301.5, paused=True).report(position=301.5).sees("cut")


def test_the_rate_counts(play, web):
    url = web.add("/a.mpd", mpd(period(event_stream(event(1, "one"), event(PATIENCE + 4, "two"))), seconds=99))
    play(url).report(position=0, rate=16).sees("one", "two")


def test_a_seek_fetches_the_segments_that_it_lands_on(play, web):
    files = {f"s{n}": ts_segment(50 + n, (50.5 + n, f"s{n}")) for n in range(600)}
    player = play(publish(web, {"a.m3u8": playlist(*files)} | files))
    player.report(position=500).sees("s500", "s501")
    player.report(position=3).sees("s3")
    player.report(position=500).sees("s500")
    assert not web.hits["/s250"]


def test_seeking_into_a_break_starts_it_and_seeking_out_ends_it(play, web):
    cues = event_stream(cue_event(100, splice_insert(1, duration=200)), scheme=CUE_IN_XML)
    player = play(web.add("/a.mpd", mpd(period(cues), seconds=1000)))
    for position, state in [(150, "start"), (10, "end"), (150, "start"), (500, "end")]:
        events = player.report(position=position).listener.through(lambda event: event["type"] == "tv.break")
        assert events[-1]["data"]["state"] == state


def test_a_date_places_the_picture_of_live_hls(serve, web):
    files = {f"s{n}": ts_segment(n) for n in range(60)}
    manifest = playlist(dated(), daterange("joined", 57.2), daterange("behind", 20.3), *files, live=True)
    player = Player(serve("--offline", "--source", publish(web, {"a.m3u8": manifest} | files)))
    player.sees("joined")
    player.report(date=date(EPOCH + 20)).sees("behind")


def test_a_date_places_the_picture_of_live_dash(serve, web):
    since = time.time() - 100
    manifest = mpd(period(event_stream(event(60.3, "behind"), event(99, "joined", duration=600))), live_since=since)
    player = Player(serve("--offline", "--source", web.add("/a.mpd", manifest)))
    player.sees("joined")
    player.report(date=date(since + 60)).sees("behind")


def test_a_bad_report_is_refused_and_changes_nothing(play, film):
    player = play(film)
    for report in [{"position": "end"}, {"date": "today"}, {"position": 1, "source": "other"}]:
        assert player.answer(**report)["type"] == "error", report
    assert player.answer(position=1, rate=-1)["type"] == "error"
    player.report(position=0).sees("opening")


def test_a_huge_position_does_no_harm(play, film):
    player = play(film)
    for report in [{"position": 1e300}, {"position": -1e300}, {"position": 950, "rate": 1e300}]:
        player.answer(**report)
    player.report(position=0).listener.through(labelled("opening"))
