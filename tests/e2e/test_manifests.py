"""What `scan` finds through manifests, what it fetches to do so, and what it makes of bad ones."""

import re

import pytest
from harness import inline, internal, scan, semcast
from streams import (
    ANNOUNCED,
    CALLBACK,
    EPOCH,
    ID3_SCHEME,
    SCHEME,
    WRAP,
    Programme,
    adaptation,
    as_bytes,
    b64,
    box,
    date,
    dated,
    daterange,
    emsg,
    event,
    event_stream,
    fragment,
    id3,
    init_segment,
    labels,
    mpd,
    packed_audio,
    period,
    playlist,
    priv,
    publish,
    representation,
    segment_index,
    timed,
    ts_segment,
    txxx,
    write,
)
from web import Server

MIB = 1024 * 1024
FRAGMENTS = [fragment(n, emsg(0.5, f"m{n}", n, version=0)) for n in range(3)]
FOUND = [("m0", 0.5), ("m1", 1.5), ("m2", 2.5)]
TEMPLATE = '<SegmentTemplate initialization="$RepresentationID$/i" media="$RepresentationID$/$Number$" duration="1"/>'


@pytest.fixture
def other():
    server = Server()
    yield server
    server.close()


def numbered(folder):
    return {f"{folder}/i": init_segment()} | {f"{folder}/{n + 1}": one for n, one in enumerate(FRAGMENTS)}


def in_band(*addressing):
    return adaptation(ANNOUNCED, representation(*addressing))


def listing(*events):
    return mpd(period(event_stream(*events)), seconds=600)


def with_ranges(data, asked):
    def answer(request):
        asked.append(request.headers["range"])
        if not request.headers["range"]:
            return request.answer(data)
        first, last = re.fullmatch(r"bytes=(\d+)-(\d*)", request.headers["range"]).groups()
        part = data[int(first) : int(last or len(data)) + 1]
        request.answer(part, 206, content_range=f"bytes {first}-{int(first) + len(part) - 1}/{len(data)}")

    return answer


def refusal(source):
    done = semcast("scan", "--offline", source)
    assert (done.returncode, done.stdout) == (1, ""), done.stderr
    return done.stderr


def in_range(attribute):
    return {"a": playlist(dated(), daterange("r", 0.5, attribute), "s"), "s": ts_segment(0)}


def in_fragment(message):
    return {"a": playlist('#EXT-X-MAP:URI="i"', "s"), "i": init_segment(), "s": fragment(0, message)}


def in_dash(message):
    return {"a.mpd": mpd(period(in_band(TEMPLATE)), seconds=1), "a/i": init_segment(), "a/1": fragment(0, message)}


CARRIERS = {
    "mpd attribute": lambda em: {"a": listing(event(0.5, em))},
    "mpd text": lambda em: {"a": listing(f'<Event presentationTime="500">\n<![CDATA[{em.decode()}]]>\n</Event>')},
    "mpd base64": lambda em: {
        "a": listing(f'<Event presentationTime="500" contentEncoding="base64">{b64(em)}</Event>')
    },
    "emsg v0": lambda em: in_dash(emsg(0.5, em, version=0)),
    "emsg v1": lambda em: in_dash(emsg(0.5, em)),
    "emsg with ID3": lambda em: in_dash(emsg(0.5, id3(txxx(em)), scheme=ID3_SCHEME)),
    "emsg in HLS": lambda em: in_fragment(emsg(0.5, id3(priv(em)), scheme=ID3_SCHEME)),
    "id3 in TXXX": lambda em: {"a": playlist("s"), "s": ts_segment(0, (0.5, em))},
    "id3 in a later PRIV": lambda em: {
        "a": playlist("s"),
        "s": Programme().tables().sound(0).tag(0.5, id3(txxx("plain"), priv(em), version=3)).sound(0.9).take(),
    },
    "id3 in packed audio": lambda em: {"a": playlist("s"), "s": packed_audio(0.18, 15, id3(txxx(em, "sem")), 15)},
    "daterange hexadecimal": lambda em: in_range(f"X-SEM=0x{em.hex()}"),
    "daterange base64": lambda em: in_range(f'X-SEM="{b64(em)}"'),
}


@pytest.mark.parametrize("form", CARRIERS)
def test_an_em_is_converted_in_every_carrier(web, form):
    url = web.add("/d.js", "get_data = function (EM) { return {event: 'goal', n: EM.index}; }")
    [found], _ = scan(publish(web, CARRIERS[form](as_bytes(internal(url, index=7)))), "--allow-host", web.host)
    assert (found["type"], found["data"]) == ("tv.sem", {"event": "goal", "n": 7})
    assert (found["carrier"], found["mediatime"]) == (form.split()[0], "0.500")


def test_periods_offsets_and_repeats():
    offset = event_stream(event(101, "b", 1)).replace("timescale", 'presentationTimeOffset="100000" timescale')
    first = event_stream(event(1, "a", 1, duration=5), event(1, "a", 1, duration=5), event(3, "a", 1), event(8, "a", 1))
    periods = period(first, attributes='duration="PT10S"'), period(offset, attributes='duration="PT1M"')
    events, _ = scan(mpd(*periods, period(event_stream(event(0, "c", "x")), attributes=""), seconds=80).encode())
    assert timed(events) == [("a", 1), ("a", 8), ("b", 11), ("c", 70)]


TIMELINE = '<SegmentTemplate initialization="i" timescale="10" media="{}"><SegmentTimeline>{}</SegmentTimeline>'
TIMELINE += "</SegmentTemplate>"
ADDRESSING = {
    "number": (
        '<SegmentTemplate initialization="i" media="$Bandwidth$-$Number%03d$$$" startNumber="7" duration="1"/>',
        ["1000-007$", "1000-008$", "1000-009$"],
    ),
    "time": (TIMELINE.format("t$Time$", '<S t="0" d="10" r="1"/><S d="10"/>'), ["t0", "t10", "t20"]),
    "open repeat": (TIMELINE.format("n$Number$", '<S t="0" d="10" r="-1"/>'), ["n1", "n2", "n3"]),
    "list": (
        '<SegmentList duration="1"><Initialization sourceURL="i"/>'
        '<SegmentURL media="x"/><SegmentURL media="y"/><SegmentURL media="z"/></SegmentList>',
        ["x", "y", "z"],
    ),
}


@pytest.mark.parametrize("form", ADDRESSING)
def test_segment_addressing(web, form):
    addressing, names = ADDRESSING[form]
    files = {"a.mpd": mpd(period(in_band(addressing))), "i": init_segment()} | dict(zip(names, FRAGMENTS, strict=True))
    assert timed(scan(publish(web, files))[0]) == FOUND
    assert web.hits == {"/" + name: 1 for name in files}


@pytest.mark.parametrize("form", ["base", "list", "bare"])
@pytest.mark.parametrize("place", ["remote", "local"])
def test_a_representation_in_one_file(web, tmp_path, form, place):
    fragments = [fragment(n, emsg(n + 0.5, f"m{n}", n)) for n in range(3)]
    parts = [init_segment(), segment_index(fragments), *fragments]
    ends = [len(b"".join(parts[: count + 1])) for count in range(len(parts))]
    init, index, *media = (f"{end - len(part)}-{end - 1}" for part, end in zip(parts, ends, strict=True))
    urls = "".join(f'<SegmentURL mediaRange="{one}"/>' for one in media)
    addressing = {
        "base": f'<SegmentBase indexRange="{index}"><Initialization range="{init}"/></SegmentBase>',
        "list": f'<SegmentList duration="1"><Initialization range="{init}"/>{urls}</SegmentList>',
        "bare": "",
    }[form]
    files = {"a.mpd": mpd(period(in_band("<BaseURL>all.mp4</BaseURL>", addressing))), "all.mp4": b"".join(parts)}
    remote = publish(web, files | {"all.mp4": with_ranges(files["all.mp4"], [])})
    assert timed(scan(remote if place == "remote" else write(tmp_path, files))[0]) == FOUND


def test_emsg_times_take_the_periods_start_and_the_offset(web):
    template = TEMPLATE.replace("duration", 'presentationTimeOffset="50" duration')
    manifest = mpd(period(in_band(template), attributes='start="PT10S" duration="PT1S"'), seconds=11)
    media = fragment(50, emsg(0.25, "v0", 1, version=0), emsg(50.75, "v1", 2, timescale=90000))
    events, _ = scan(publish(web, {"a.mpd": manifest, "a/i": init_segment(), "a/1": media}))
    assert timed(events) == [("v0", 10.25), ("v1", 10.75)]


def test_base_urls_nest_and_count_from_where_a_redirect_led(web):
    nested = period("<BaseURL>p/</BaseURL>", adaptation(ANNOUNCED, TEMPLATE, representation("<BaseURL>r/</BaseURL>")))
    publish(web, {"cdn/live/a.mpd": mpd("<BaseURL>../media/</BaseURL>", nested)} | numbered("cdn/media/p/r/a"))
    url = web.add("/start", lambda request: request.answer(status=302, location="/cdn/live/a.mpd"))
    assert timed(scan(url)[0]) == FOUND


def test_only_the_cheapest_representation_that_announces_events_is_fetched(web):
    announcing = adaptation(ANNOUNCED, TEMPLATE, representation(name="big", bandwidth=9000), representation())
    silent = adaptation(TEMPLATE, representation(name="tiny", bandwidth=1))
    files = {"a.mpd": mpd(period(silent, announcing))} | numbered("a")
    assert timed(scan(publish(web, files))[0]) == FOUND
    assert web.hits == {"/" + name: 1 for name in files}


def test_no_segment_is_fetched_unless_announced_and_no_callback_is_called(web):
    callback = web.add("/seen", "thanks")
    manifest = mpd(period(event_stream(event(1, callback), scheme=CALLBACK), adaptation(TEMPLATE, representation())))
    events, _ = scan(publish(web, {"a.mpd": manifest} | numbered("a")), "--allow-host", web.host)
    assert labels(events) == [callback] and web.hits == {"/a.mpd": 1}


def test_a_callback_box_is_reported_and_a_validity_box_is_not(web):
    callback = web.add("/seen", "thanks")
    boxes = emsg(0, date(EPOCH), scheme="urn:mpeg:dash:event:2012") + emsg(0.5, callback, scheme=CALLBACK)
    assert labels(scan(publish(web, in_dash(boxes)), "--allow-host", web.host)[0]) == [callback]
    assert not web.hits["/seen"]


def test_the_lowest_variant_and_its_audio_are_followed(web):
    master = """#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="rich",NAME="en",DEFAULT=YES,URI="rich.m3u8"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="lean",NAME="en",DEFAULT=YES,URI="audio/a.m3u8"
#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=10,URI="frames.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=900000,AVERAGE-BANDWIDTH=5,AUDIO="rich"
high.m3u8
#EXT-X-STREAM-INF:CODECS="avc1.42c00d,mp4a.40.2",BANDWIDTH=1000,AUDIO="lean"
low/a.m3u8
"""
    tags = dated(), daterange("in both", 0.1, 'X-ASSET-URI="/advert.m3u8"')
    files = {
        "master.m3u8": master,
        "low/a.m3u8": playlist(*tags, "s.ts"),
        "low/s.ts": ts_segment(10, (10.25, "picture"), (10.5, "everywhere")),
        "audio/a.m3u8": playlist(*tags, "s.aac", sequence=40),
        "audio/s.aac": packed_audio(10.18, 15, id3(txxx("everywhere")), 15, id3(txxx("sound")), 1),
    }
    assert labels(scan(publish(web, files))[0]) == ["in both", "picture", "everywhere", "sound"]
    assert web.hits == {"/" + name: 1 for name in files}


@pytest.mark.parametrize("server", ["honours ranges", "ignores ranges"])
def test_byte_ranges(web, server):
    parts, asked = [ts_segment(n, (n + 0.5, f"m{n}")) for n in range(4)], []
    size, data = len(parts[0]), b"".join(parts)
    manifest = playlist(f"#EXT-X-BYTERANGE:{size}@{size}", "all.ts", f"#EXT-X-BYTERANGE:{size}", "all.ts")
    url = publish(web, {"a.m3u8": manifest, "all.ts": with_ranges(data, asked) if server[0] == "h" else data})
    assert timed(scan(url)[0]) == FOUND[1:]
    assert server[0] == "i" or asked == [f"bytes={n * size}-{(n + 1) * size - 1}" for n in (1, 2)]


def test_order_holds_across_a_discontinuity(tmp_path):
    manifest = playlist(dated(), daterange("between", 1.2), "a", "#EXT-X-DISCONTINUITY", "b", "c")
    files = {"a": ts_segment(900, (900.5, "one")), "b": ts_segment(5, (5.5, "two")), "c": ts_segment(6, (6.5, "three"))}
    events, _ = scan(write(tmp_path, {"a.m3u8": manifest} | files))
    assert labels(events) == ["one", "between", "two", "three"]


def test_time_keeps_rising_past_a_wrap(tmp_path):
    files = {f"s{n}": ts_segment(WRAP - 1.25 + n, (WRAP - 0.75 + n, f"m{n}")) for n in range(3)}
    events, _ = scan(write(tmp_path, {"a.m3u8": playlist(*files)} | files))
    assert timed(events) == [(f"m{n}", round(WRAP - 0.75 + n, 3)) for n in range(3)]


def test_a_tag_over_several_pes_packets_in_utf16():
    text = "小川 花子" * 100
    tag = id3(("TIT2", b"\x01" + text.encode("utf-16")), version=3)
    stream = Programme().tables().sound(1).tag(1.5, tag[:400]).tag(None, tag[400:] + b"\xff" * 9).sound(2)
    assert timed(scan(stream.take())[0]) == [(text, 1.5)]


def test_date_ranges_end_by_date_by_the_next_and_by_a_later_tag():
    chapter = 'CLASS="chapter"', "END-ON-NEXT=YES"
    tags = [daterange("a", 1, *chapter), daterange("b", 2, f'END-DATE="{date(EPOCH + 4)}"'), daterange("c", 3)]
    tags += [daterange("d", 5, *chapter), "s", '#EXT-X-DATERANGE:ID="c",DURATION=0.5']
    events, _ = scan(playlist(dated().replace("Z", "+0000"), *tags).encode())
    found = [(one["messageid"], one["mediatime"], one.get("duration")) for one in events]
    assert found == [("a", "1.000", "4.000"), ("b", "2.000", "2.000"), ("c", "3.000", "0.500"), ("d", "5.000", None)]


def spread_over(web, other, seen):
    def recording(body):
        def answer(request):
            seen[request.path] = request.headers["x-ticket"]
            request.answer(body)

        return answer

    far = other.add("/far", recording(ts_segment(1, (1.5, "m1"))))
    led = other.add("/led", recording(ts_segment(2, (2.5, "m2"))))
    web.add("/moved", lambda request: request.answer(status=302, location=led))
    return publish(web, {"a": recording(playlist("near", far, "moved")), "near": recording(ts_segment(0, (0.5, "m0")))})


def test_headers_go_to_the_sources_host_alone(web, other):
    seen = {}
    events, _ = scan(spread_over(web, other, seen), "--header", "X-Ticket: 42", "--allow-host", other.host)
    assert timed(events) == FOUND and seen == {"/a": "42", "/near": "42", "/far": None, "/led": None}


def test_a_manifest_cannot_lead_to_another_host_unless_that_is_allowed(web, other):
    by_another_name = spread_over(web, other, {}).replace("127.0.0.1", "localhost")
    assert timed(scan(by_another_name)[0]) == FOUND[:1] and not other.hits


def test_a_live_playlist_is_printed_whole_despite_a_missing_segment(web):
    manifest = playlist(dated(), daterange("past", -60), "gone.ts", "s", "s2", "s3", "s4", "s5", live=True)
    events, warnings = scan(publish(web, {"a.m3u8": manifest, "s": ts_segment(1, (1.5, "found"))}))
    assert labels(events) == ["past", "found"] and "gone.ts" in warnings and web.hits["/a.m3u8"] == 1


def test_encrypted_segments_are_reported_and_not_fetched(web):
    keyed = '#EXT-X-KEY:METHOD=AES-128,URI="key"', "secret", "#EXT-X-KEY:METHOD=NONE", "clear"
    files = {"a.m3u8": playlist(dated(), daterange("tag", 0), *keyed), "clear": ts_segment(1, (1.5, "clear"))}
    events, warnings = scan(publish(web, files))
    assert labels(events) == ["tag", "clear"] and "encrypted" in warnings
    assert set(web.hits) == {"/a.m3u8", "/clear"}


def test_a_local_manifest_reads_only_in_and_under_its_folder(tmp_path):
    outside = write(tmp_path, {"outside.ts": ts_segment(0, (0.5, "outside"))})
    names = ["../outside.ts", "%2e%2e/outside.ts", str(outside), outside.as_uri(), "link.ts", "sub/in side.ts"]
    source = write(tmp_path / "show", {"a.m3u8": playlist(*names), names[-1]: ts_segment(5, (5.5, "inside"))})
    (tmp_path / "show/link.ts").symlink_to(outside)
    assert labels(scan(source)[0]) == ["inside"]


def test_a_remote_manifest_cannot_name_a_local_file(web, tmp_path):
    local = write(tmp_path, {"s.ts": ts_segment(0, (0.5, "local"))} | numbered("a"))
    web.add("/moved", lambda request: request.answer(status=302, location=local.as_uri()))
    hls = playlist(dated(), daterange("own", 0), local.as_uri(), str(local), "moved")
    dash = mpd(f"<BaseURL>{tmp_path.as_uri()}/</BaseURL>", period(event_stream(event(0, "own")), in_band(TEMPLATE)))
    for manifest in hls, dash:
        assert labels(scan(web.add("/a", manifest))[0]) == ["own"]


def test_entities_are_never_expanded_or_fetched(web, tmp_path):
    secret = write(tmp_path, {"secret": "from a file"})
    entities = f'<!ENTITY a "expanded"><!ENTITY b SYSTEM "{web.add("/b", "b")}"><!ENTITY c SYSTEM "{secret.as_uri()}">'
    doctype = f'<!DOCTYPE MPD SYSTEM "{web.add("/dtd", "")}" [{entities}]>\n<MPD '
    manifest = listing("<Event>&a;&b;&c;</Event>", '<Event presentationTime="1000">1 &lt; &#50;</Event>')
    events, _ = scan(manifest.replace("<MPD ", doctype).encode(), "--allow-host", web.host)
    assert labels(events)[-1] == "1 < 2" and not web.hits
    assert "expanded" not in str(events) and "from a file" not in str(events)


@pytest.mark.parametrize(
    "bad",
    ['<Event presentationTime="soon"/>', '<Event presentationTime="1500" contentEncoding="base64">*</Event>']
    + [f'<Event presentationTime="{"9" * 50}" duration="{"9" * 50}"/>'],
    ids=["time", "base64", "overflow"],
)
def test_a_malformed_mpd_event_costs_only_itself(bad):
    zero = event_stream(event(1, "no scale")).replace('timescale="1000"', 'timescale="0"')
    events, _ = scan(mpd(period(zero, event_stream(event(1, "one"), bad, event(2, "two")))).encode())
    assert [name for name in labels(events) if name in ("one", "two")] == ["one", "two"]


def test_malformed_tags_boxes_and_frames_cost_only_themselves(tmp_path):
    tags = ['#EXT-X-DATERANGE:ID="open', '#EXT-X-DATERANGE:ID="x",START-DATE="never"', "#EXT-X-CUE-OUT:NaN"]
    tags += [daterange("y", 0, "X-SEM=0xZ", "DURATION=1e999", "SCTE35-OUT=0xFC"), "#EXT-X-BYTERANGE:many"]
    stream = Programme().tables().sound(0).tag(0.1, id3(txxx("cut short"))[:-4]).tag(0.2, id3(txxx("id3"))).sound(0.9)
    files = {"a.m3u8": playlist(dated(), "s", *tags, daterange("range", 0.5), "t"), "s": stream.take()}
    assert {"id3", "range"} <= set(labels(scan(write(tmp_path, files))[0]))
    boxes = box("emsg", b"\1\0\0\0"), box("emsg", bytes(4), b"no end"), emsg(1, "no scale", timescale=0)
    assert "box" in labels(scan(fragment(0, *boxes, emsg(2, "box", 2)) + b"\xff\xff\xff\xffemsg")[0])


def test_manifests_as_packagers_write_them():
    stream = f'<x:EventStream schemeIdUri="{SCHEME}" timescale="10000000" presentationTimeOffset="{2**63}">'
    stream += f'<x:Event presentationTime="{2**63 + 15000000}" x:new="1">huge</x:Event></x:EventStream>'
    dash = mpd("<!-- by a packager --><y:Unknown/>", period(stream))
    hls = playlist("# a comment\n", "#EXT-X-UNKNOWN:A=1", dated(), daterange("huge", 1.5), "s", sequence=2**63)
    for manifest in dash, hls:
        assert timed(scan(("\ufeff" + manifest.replace("\n", "\r\n")).encode())[0]) == [("huge", 1.5)]


def test_an_html_page_is_named_for_what_it_is(web):
    assert "HTML" in refusal(web.add("/a.mpd", "\n<!DOCTYPE html><html><body>Please sign in</body></html>"))


@pytest.mark.parametrize(("manifest", "comment"), [(listing(event(0, "a")), "<!--{}-->"), (playlist(), "#{}\n")])
def test_the_size_of_a_manifest_is_limited(web, manifest, comment):
    scan(web.add("/large", manifest + comment.format("x" * 1000) * 15 * 1024))
    assert "16 MiB" in refusal(web.add("/too-large", manifest + comment.format("x" * 1024) * 16 * 1024))


def test_a_segment_that_is_too_large_costs_only_itself(web):
    large = fragment(0, emsg(0.5, "large")) + box("free", bytes(64 * MIB))
    events, warnings = scan(publish(web, {"a.mpd": mpd(period(in_band(TEMPLATE)))} | numbered("a") | {"a/1": large}))
    assert timed(events) == FOUND[1:] and "64 MiB" in warnings


def test_the_depth_of_xml_is_limited(web):
    def nested(levels):
        return listing(f"<Event>{'<a>' * levels}{'</a>' * levels}</Event>")

    assert len(scan(nested(60).encode())[0]) == 1
    for levels in 61, 100_000:
        assert "64" in refusal(web.add("/deep", nested(levels)))


def test_the_events_of_a_window_are_limited(web):
    events = [f'<Event id="{n}" presentationTime="{n}"/>' for n in range(100_001)]
    assert semcast("scan", "--offline", web.add("/full", listing(*events[1:]))).stdout.count("\n") == 100_000
    assert "100000 events" in refusal(web.add("/too-full", listing(*events)))


def test_an_endless_timeline_does_not_hold_up_the_manifests_own_events(web):
    endless = TIMELINE.format("$Time$", f'<S t="0" d="0" r="{2**62}"/>')
    events, _ = scan(web.add("/a", mpd(period(event_stream(event(1, inline())), in_band(endless)))))
    assert labels(events) == ["goal"]


def test_segments_too_short_to_have_a_time_are_a_warning(tmp_path):
    (tmp_path / "a.mpd").write_text("""<MPD mediaPresentationDuration="PT10S"><Period>
        <EventStream schemeIdUri="a"><Event id="own"/></EventStream>
        <AdaptationSet><InbandEventStream schemeIdUri="b"/><Representation id="r"/>
        <SegmentTemplate media="$Number$" timescale="18446744073709551615" duration="1"/>
        </AdaptationSet></Period></MPD>""")
    events, warnings = scan(tmp_path / "a.mpd")
    assert [event["messageid"] for event in events] == ["own"] and "under a millisecond" in warnings
