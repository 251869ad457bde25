"""Following live streams: each event once, in order, when it is on screen."""

import time
from datetime import datetime
from email.utils import formatdate

import pytest
from harness import until
from packager import Dash, Hls
from streams import (
    ANNOUNCED,
    WRAP,
    adaptation,
    date,
    dated,
    daterange,
    emsg,
    event,
    event_stream,
    fragment,
    init_segment,
    labelled,
    labels,
    messages,
    mpd,
    period,
    playlist,
    publish,
    representation,
    source_is,
    timed,
    ts_segment,
    write,
)


@pytest.fixture
def follow(serve):
    return lambda url: serve("--offline", "--source", f"live={url}").events("after=0")


@pytest.fixture(params=[Hls, Dash])
def packager(request, tmp_path):
    (tmp_path / "www").mkdir()
    started = request.param(tmp_path / "www")
    yield started
    started.close()


def in_turn(*versions):
    """Answers with each version once, and then with the last for ever."""
    left = list(versions)
    return lambda request: request.answer(left.pop(0) if len(left) > 1 else left[0])


def window(first, last, prefix="s"):
    return playlist(*(f"{prefix}{n}" for n in range(first, last + 1)), sequence=first, live=True)


def segments(count, start=0, prefix="s"):
    return {f"{prefix}{n}": ts_segment(start + n, (start + n + 0.5, f"{prefix}{n}")) for n in range(count)}


def live(since, *events, extra=""):
    return mpd(period(event_stream(*events)), extra, live_since=since)


def told_at(event):
    return datetime.fromisoformat(event["time"]).timestamp()


def test_each_event_of_a_packaged_stream_fires_once_and_in_order_across_a_restart(follow, packager):
    listener = follow(packager.open())
    events = listener.through(lambda event: event["data"].get("n", 0) >= 4)
    assert packager.origin.hits["/" + packager.manifest] > 1
    packager.origin.close()
    events += listener.through(source_is("down"))
    packager.open()
    events += listener.through(source_is("up"))
    last = messages(events)[-1]["data"]["n"] + 8
    events += listener.through(lambda event: event["data"].get("n", 0) >= last)
    found = [(event["data"]["n"], event["carrier"]) for event in messages(events)]
    assert found == [(n, packager.carriers[n % 2]) for n in range(found[0][0], last + 1)]
    assert [event["data"]["state"] for event in events if event["type"] == "tv.source"] == ["up", "down", "up"]


def test_joining_hls_gives_what_is_in_force_and_fetches_no_old_segment(follow, web):
    ranges = [daterange("over", 1, "DURATION=2"), daterange("running", 2, "DURATION=600"), daterange("instant", 3)]
    ranges += [daterange("planned", 4, "PLANNED-DURATION=600"), daterange("next", 98.2)]
    files = segments(100)
    url = publish(web, {"a.m3u8": playlist(dated(), *ranges, *files, live=True)} | files)
    began = time.time()
    events = follow(url).through(labelled("next"))
    assert labels(events) == ["running", "planned", "s97", "next"]
    assert told_at(events[-1]) > began + 1.15
    assert not any(web.hits[f"/s{n}"] for n in range(60))


def test_hold_back_says_where_to_join(follow, web):
    files = segments(10)
    url = publish(web, {"a.m3u8": playlist("#EXT-X-SERVER-CONTROL:HOLD-BACK=6.0", *files, live=True)} | files)
    assert labels(follow(url).through(labelled("s4"))) == ["s4"]


def test_a_missing_segment_costs_only_its_own_events(follow, web):
    files = segments(5)
    del files["s2"]
    url = publish(web, {"a.m3u8": in_turn(window(0, 2), window(1, 4))} | files)
    events = follow(url).through(labelled("s4"))
    assert labels(events) == ["s0", "s1", "s3", "s4"] and not any(map(source_is("down"), events))
    assert [web.hits[f"/{name}"] for name in files] == [1] * 4


def test_a_timestamp_wrap_between_reloads(follow, web):
    url = publish(web, {"a.m3u8": in_turn(window(0, 2), window(1, 4))} | segments(5, start=WRAP - 3.25))
    assert timed(follow(url).through(labelled("s4"))) == [(f"s{n}", round(WRAP - 2.75 + n, 3)) for n in range(5)]


def test_a_stale_playlist_is_no_restart(follow, web):
    url = publish(web, {"a.m3u8": in_turn(window(2, 4), window(1, 3), window(3, 6))} | segments(7))
    assert labels(follow(url).through(labelled("s5"))) == ["s2", "s3", "s4", "s5"]


def test_an_hls_encoder_restart(follow, web):
    before = playlist("s0", "s1", "s2", sequence=500, live=True)
    listener = follow(publish(web, {"a.m3u8": before} | segments(3, start=9000) | segments(3, prefix="new")))
    events = listener.through(labelled("s2"))
    web.add("/a.m3u8", window(0, 2, "new"))
    assert labels(events + listener.through(labelled("new2"))) == ["s0", "s1", "s2", "new0", "new1", "new2"]


def test_a_live_playlist_that_ends_plays_out(follow, web):
    url = publish(web, {"a.m3u8": in_turn(window(0, 2), playlist("s0", "s1", "s2"))} | segments(3))
    assert labels(follow(url).through(source_is("down", "ended"))) == ["s0", "s1", "s2"]
    assert web.hits["/a.m3u8"] == 2


def test_encrypted_media_is_reported_and_its_playlist_is_still_followed(follow, web):
    key = '#EXT-X-KEY:METHOD=AES-128,URI="key"'
    url = web.add("/a.m3u8", playlist(key, dated(), daterange("tag", 1), "s0", "s1", "s2", live=True))
    assert any(map(source_is("up", "encrypted"), follow(url).through(labelled("tag"))))
    assert set(web.hits) == {"/a.m3u8"}


def test_joining_dash_gives_what_is_in_force_and_waits_for_the_picture(follow, web):
    since = time.time() - 105
    listed = event(10, "over", 1, 5), event(20, "running", 2, 600), event(30, "instant", 3), event(102, "next", 4, 600)
    manifest = live(since, *listed).replace("type=", 'suggestedPresentationDelay="PT5S" type=')
    events = follow(web.add("/a.mpd", manifest)).through(labelled("next"))
    assert labels(events) == ["running", "next"] and told_at(events[-1]) > since + 106.95


@pytest.mark.parametrize("kind", ["direct", "http-iso", "http-xsdate", "http-head"])
def test_the_streams_clock_counts_and_not_the_hosts(follow, web, monkeypatch, kind):
    ahead = 3600
    since = time.time() + ahead - 100

    def clock(request):
        request.date_time_string = lambda: formatdate(time.time() + ahead, usegmt=True)
        request.answer("" if request.command == "HEAD" else date(time.time() + ahead))

    def manifest(request):
        value = date(time.time() + ahead) if kind == "direct" else web.add("/time", clock)
        timing = f'<UTCTiming schemeIdUri="urn:mpeg:dash:utc:{kind}:2014" value="{value}"/>'
        request.answer(live(since, event(50, "over", 1, 5), event(101, "now", 2, 600), extra=timing))

    monkeypatch.setattr(web.RequestHandlerClass, "do_HEAD", web.RequestHandlerClass.do_GET, raising=False)
    assert labels(follow(web.add("/a.mpd", manifest)).through(labelled("now"))) == ["now"]


def test_an_event_that_a_later_manifest_drops_is_withdrawn(follow, web):
    since = time.time() - 100
    first, last = event(99, "first", 1, 600), event(105, "last", 3, 600)
    url = web.add("/a.mpd", in_turn(live(since, first, event(104.5, "dropped", 2), last), live(since, first, last)))
    assert labels(follow(url).through(labelled("last"))) == ["first", "last"]


def test_a_dash_encoder_restart(follow, web):
    listener = follow(web.add("/a.mpd", live(time.time() - 9000, event(1, "opening", 1, 10000))))
    events = listener.through(labelled("opening"))
    web.add("/a.mpd", live(time.time(), event(1, "opening", 1, 10000), event(1.5, "next", 2, 600)))
    assert labels(events + listener.through(labelled("next"))) == ["opening", "opening", "next"]


def test_reloads_go_to_the_location(follow, web):
    since = time.time() - 100
    moved = web.add("/b.mpd", live(since, event(100, "moved", 1, 600)))
    follow(web.add("/a.mpd", live(since, extra=f"<Location>{moved}</Location>"))).through(labelled("moved"))
    until(lambda: web.hits["/b.mpd"] > 1)
    assert web.hits["/a.mpd"] == 1


def test_a_numbered_template_is_joined_at_its_live_edge(follow, web):
    since, early = time.time() - 1000, []

    def segment(request):
        number = int(request.path[1:])
        if time.time() < since + number + 0.95:
            early.append(number)
        request.answer(fragment(number, emsg(0.5, str(number), number, version=0)))

    template = '<SegmentTemplate initialization="i" media="$Number$" startNumber="0" duration="1"/>'
    manifest = mpd(period(adaptation(ANNOUNCED, template, representation())), live_since=since, update="PT1H")
    url = publish(web, {"a.mpd": manifest, "i": init_segment()} | {str(n): segment for n in range(1100)})
    found = timed(follow(url).take(4))
    first = int(found[0][0])
    assert found == [(str(n), n + 0.5) for n in range(first, first + 3)] and first >= 998
    assert not early and not web.hits["/960"] and web.hits["/a.mpd"] == web.hits["/i"] == 1


def test_an_error_page_takes_the_source_down_until_the_manifest_is_back(follow, web):
    since, first = time.time() - 100, event(99, "first", 1, 600)
    versions = live(since, first), "<html><body>Sorry</body></html>", live(since, first, event(100, "second", 2, 600))
    events = follow(web.add("/a.mpd", in_turn(*versions))).through(labelled("second"))
    told = [event["data"] for event in events if event["type"] == "tv.source"]
    assert labels(events) == ["first", "second"] and [one["state"] for one in told] == ["up", "down", "up"]
    assert "HTML" in told[1]["detail"]


def test_a_configured_source_carries_its_headers(serve, web, tmp_path):
    def guarded(body):
        return lambda request: request.answer(body, 200 if request.headers["x-ticket"] == "s3cret" else 403)

    url = publish(web, {"a.m3u8": guarded(playlist("s0")), "s0": guarded(segments(1)["s0"])})
    config = f'[[source]]\nname = "radio"\ninput = "{url}"\nheaders = {{X-Ticket = "s3cret"}}\n'
    gateway = serve("--offline", "--config", write(tmp_path, {"semcast.toml": config}))
    assert labels(gateway.events("after=0").through(source_is("down", "ended"))) == ["s0"]
    assert "s3cret" not in gateway.log()
