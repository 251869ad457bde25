"""The owner's own definitions for plain messages, and the ones that are shipped."""

import pytest
from harness import ROOT, inline, scan, semcast
from streams import (
    ID3_SCHEME,
    SCHEME,
    Programme,
    dated,
    daterange,
    emsg,
    event,
    event_stream,
    fragment,
    id3,
    labels,
    messages,
    mpd,
    period,
    playlist,
    segmentation,
    splice_insert,
    text_frame,
    time_signal,
    txxx,
    write,
)

SHIPPED = ROOT / "sample-apps/bindings"
PLAIN = mpd(period(event_stream(event(1, "plain", 7, duration=2)))).encode()


def giving(subject):
    return f"get_data = function () {{ return {{event: '{subject}'}}; }};"


def converted(source, key, name):
    events, _ = scan(source, "--bind", f"{key}={SHIPPED / name}")
    return [one["data"] if one["type"] == "tv.sem" else None for one in messages(events)]


def radio(*frames):
    return Programme().tables().sound(1).tag(1.5, id3(*frames)).sound(2).take()


def test_a_binding_gets_the_message_that_would_have_been_sent(tmp_path):
    echo = write(tmp_path, {"echo.js": "get_data = function (message) { return {event: 'echo', got: message}; };"})
    [plain], [bound] = scan(PLAIN)[0], scan(PLAIN, "--bind", f"{SCHEME}={echo}")[0]
    assert (bound["type"], bound["subject"]) == ("tv.sem", "echo")
    for key in ["type", "source", "data"]:
        assert bound["data"]["got"][key] == plain[key]
    for key in ["carrier", "scheme", "schemevalue", "messageid", "mediatime", "duration"]:
        assert bound["data"]["got"][key] == bound[key] == plain[key]


def test_a_scheme_goes_before_a_carrier_and_an_em_before_both(tmp_path):
    write(tmp_path, {"scheme.js": giving("by scheme"), "carrier.js": giving("by carrier")})
    streams = event_stream(event(0, "a"), event(1, inline())), event_stream(event(2, "b"), scheme="urn:other")
    options = "--bind", f"mpd={tmp_path / 'carrier.js'}", "--bind", f"{SCHEME}={tmp_path / 'scheme.js'}"
    assert labels(scan(mpd(period(*streams)).encode(), *options)[0]) == ["by scheme", "goal", "by carrier"]


@pytest.mark.parametrize(
    ("body", "reason"), [("", None), ("throw new Error('no');", "script_error"), ("for (;;);", "script_timeout")]
)
def test_a_binding_that_gives_nothing_or_fails_leaves_the_message(tmp_path, body, reason):
    file = write(tmp_path, {"b.js": f"get_data = function () {{ {body} }};"})
    [found], _ = scan(PLAIN, "--bind", f"mpd={file}")
    assert (found["type"], found["data"]["text"], found.get("reason")) == ("tv.message", "plain", reason)


def test_a_changed_file_is_picked_up_and_a_broken_one_leaves_the_last_good_one(serve, tmp_path):
    config = write(tmp_path, {"semcast.toml": '[bind]\n"api" = "b.js"\n', "b.js": giving("first")})
    gateway = serve("--offline", "--config", config)
    assert gateway.send("plain")["subject"] == "first"
    for content, subject in [(giving("second"), "second"), ("get_data = (", "second"), ("var x;", "second")]:
        write(tmp_path, {"b.js": content})
        assert gateway.send("plain").get("subject") == subject
    assert "b.js" in gateway.log()
    (tmp_path / "b.js").unlink()
    assert gateway.send("plain")["subject"] == "second"
    write(tmp_path, {"b.js": giving("third")})
    assert gateway.send("plain")["subject"] == "third"


def test_a_binding_that_cannot_be_used_is_refused_at_the_start(tmp_path):
    assert semcast("scan", "--offline", "--bind", "id3", "-", stdin=PLAIN).returncode == 2
    for file in tmp_path / "absent.js", write(tmp_path, {"broken.js": "get_data = ("}):
        done = semcast("scan", "--offline", "--bind", f"mpd={file}", "-", stdin=PLAIN)
        assert done.returncode == 1 and file.name in done.stderr


def test_now_playing_on_a_real_radio_segment(corpus):
    assert converted(corpus / "streaming/hls/shaka-radio-id3.ts", "id3", "now-playing.js") == [
        {
            "event": "now_playing",
            "title": "Sam sobie jade",
            "artist": "ADM & Białas & White 2115 & Mata & Beteo & Lanek",
        },
        {"event": "now_playing", "title": "FUKAJ SWEEPER", "artist": "Imanbek"},
    ]


@pytest.mark.parametrize(
    ("frames", "song"),
    [
        ({"TIT2": "A - B", "TPE1": "C", "TALB": "D"}, {"title": "A - B", "artist": "C", "album": "D"}),
        ({"TIT2": "Song - Live - Band"}, {"title": "Song - Live", "artist": "Band"}),
        ({"TIT2": "The news"}, {"title": "The news"}),
        ({"TENC": "an encoder"}, None),
    ],
)
def test_now_playing(frames, song):
    stream = radio(*(text_frame(*one) for one in frames.items()))
    assert converted(stream, "id3", "now-playing.js") == [song and {"event": "now_playing", **song}]


def test_now_playing_inside_emsg():
    segment = fragment(0, emsg(0, id3(text_frame("TIT2", "Song")), scheme=ID3_SCHEME), emsg(1, "no tag", 2))
    assert converted(segment, "emsg", "now-playing.js") == [{"event": "now_playing", "title": "Song"}, None]


def test_json_payloads():
    payloads = {"event": "quiz", "n": 1}, {"n": 2}, "[1]", "{not json"
    manifest = mpd(period(event_stream(*(event(n, one) for n, one in enumerate(payloads)))), seconds=9).encode()
    assert converted(manifest, "mpd", "json.js") == [*payloads[:2], None, None]
    assert converted(radio(txxx("plain"), txxx({"n": 3}, "data")), "id3", "json.js") == [{"n": 3}]


def test_programme_marks():
    chapter = time_signal(3, segmentation(2, 0x30, 5), segmentation(3, 0x20, 60))
    cues = time_signal(2, segmentation(1, 0x10)), chapter, splice_insert(4, 4)
    marks = [{"event": "programme_start", "id": 1}, {"event": "chapter_start", "id": 3, "seconds": 60}]
    stream = Programme().tables().sound(0, 1).cue(*cues).sound(2, 3, 4, 5).take()
    assert converted(stream, "scte35", "programme-marks.js") == [*marks, None]
    manifest = playlist(dated(), daterange("c", 0, f"SCTE35-CMD=0x{chapter.hex()}"), "s").encode()
    assert converted(manifest, "daterange", "programme-marks.js") == marks[1:]


def test_a_bound_cue_still_gives_its_break(tmp_path):
    stream = Programme().tables().sound(0, 1).cue(splice_insert(1, 2, duration=1)).sound(2, 3, 4, 5).take()
    events, _ = scan(stream, "--bind", f"scte35={write(tmp_path, {'b.js': giving('cue')})}")
    assert sorted(one["type"] for one in events) == ["tv.break", "tv.break", "tv.sem"]
