"""Real manifests and segments, and their answers from an independent parser."""

import base64
import json

import pytest
from harness import scan
from streams import messages

MPDS = [
    "media3-event-stream",
    "media3-two-periods",
    "mediapackage-scte35-xml",
    "orange-live-scte35",
    "shaka-implied-period-start",
    "telestream-no-ids",
    "vhs-live-text-bodies",
]
EMSG = ["emsg-v0/segment_1.m4s", "emsg-v0/segment_2.m4s", "emsg-v1-id3/segment.mp4"]
ID3 = [
    "shaka-radio-id3.ts",
    "vhs-id3.ts",
    "shaka-packed-audio.aac",
    "media3-id3-between-frames.adts",
    "id3-boundary/output.m3u8",
]
DATERANGES = ["shaka-interstitials", "live-scte35-dateranges", "daterange-update-no-anchor"]
SCTE35 = ["media3-splice-insert", "tsduck-unspecified-length"]


def answers(corpus):
    return json.loads((corpus / "streaming/expected.json").read_text())["files"]


def read(corpus, name):
    return answers(corpus)[name]["events"], messages(scan(corpus / "streaming" / name)[0])


def payload(event):
    return base64.b64decode(event["data"]["base64"])


def check_times(event, wanted):
    for attribute, key in [("mediatime", "time_s"), ("duration", "duration_s")]:
        if wanted[key] is None:
            assert attribute not in event
        else:
            assert float(event[attribute]) == pytest.approx(wanted[key], abs=0.001, rel=0)


def check_frames(event, wanted):
    for frame, listed in zip(event["data"]["frames"], wanted["frames"], strict=True):
        assert frame["id"] == listed["frame"]
        if "text" in listed:
            assert (frame["text"], frame.get("description", "")) == (listed["text"], listed.get("description", ""))
        elif "text" not in frame:
            assert base64.b64decode(frame.get("base64", "")).hex() == listed["data_hex"]


def test_no_file_is_left_out(corpus):
    named = [f"mpd/{name}.mpd" for name in MPDS] + EMSG + [f"hls/{name}" for name in ID3]
    named += [f"hls/{name}.m3u8" for name in DATERANGES] + [f"scte35/{name}.ts" for name in SCTE35]
    assert sorted(named) == sorted(answers(corpus))


@pytest.mark.parametrize("name", MPDS)
def test_mpd_events(corpus, name):
    expected, events = read(corpus, f"mpd/{name}.mpd")
    for event, wanted in zip(events, sorted(expected, key=lambda one: one["time_s"]), strict=True):
        found = [event.get(key) for key in ["carrier", "scheme", "schemevalue", "messageid"]]
        assert found == ["mpd", wanted["scheme"], wanted["value"], wanted["id"]]
        assert payload(event).decode() == wanted.get("payload_text", wanted.get("payload_xml"))
        check_times(event, wanted)
        assert ("cue" in event["data"]) == wanted.get("binary_crc_ok", wanted["scheme"].endswith("2013:xml"))


@pytest.mark.parametrize("name", EMSG)
def test_lone_segments_with_emsg(corpus, name):
    [wanted], [event] = read(corpus, name)
    found = [event.get(key, "") for key in ["carrier", "scheme", "schemevalue", "messageid"]]
    assert found == ["emsg", wanted["scheme"], wanted["value"], str(wanted["id"])]
    check_times(event, wanted)
    if "frames" in wanted:
        assert payload(event).hex() == wanted["payload_hex"]
        check_frames(event, wanted)
    else:
        assert event["data"]["text"] == wanted["payload_text"]


def test_emsg_through_its_manifest(corpus):
    expected = [answers(corpus)[name]["events"][0] for name in EMSG[:2]]
    for event, wanted in zip(scan(corpus / "streaming/emsg-v0/manifest.mpd")[0], expected, strict=True):
        assert (event["messageid"], event["data"]["text"]) == (str(wanted["id"]), wanted["payload_text"])
        check_times(event, wanted)


@pytest.mark.parametrize("name", ID3)
def test_id3(corpus, name):
    expected, events = read(corpus, f"hls/{name}")
    clock = "com.apple.streaming.transportStreamTimestamp"
    for event, wanted in zip(events, [one for one in expected if one["frames"][0].get("owner") != clock], strict=True):
        assert event["carrier"] == "id3" and "messageid" not in event
        check_times(event, wanted)
        check_frames(event, wanted)
        if "payload_hex" in wanted:
            assert payload(event).hex() == wanted["payload_hex"]
        else:
            assert (corpus / "streaming/hls" / name).read_bytes().find(payload(event)) == wanted["byte_offset"]


@pytest.mark.parametrize("name", DATERANGES)
def test_date_ranges(corpus, name):
    expected, events = read(corpus, f"hls/{name}.m3u8")
    lines = (corpus / f"streaming/hls/{name}.m3u8").read_bytes().splitlines()
    for event, wanted in zip(events, expected, strict=True):
        assert (event["carrier"], event.get("scheme")) == ("daterange", wanted["class"])
        assert (event["messageid"], event["data"]["attributes"]) == (wanted["id"], wanted["attributes"])
        assert payload(event) in lines
        check_times(event, wanted)


@pytest.mark.parametrize("name", SCTE35)
def test_scte35_sections(corpus, name):
    expected, events = read(corpus, f"scte35/{name}.ts")
    distinct = {one["payload_hex"]: one for one in expected}
    for event, wanted in zip(events, distinct.values(), strict=True):
        assert (event["carrier"], event["messageid"]) == ("scte35", str(wanted["id"]))
        assert payload(event).hex() == wanted["payload_hex"]
        check_times(event, wanted)
        cue, fields = event["data"]["cue"], wanted["scte35"]
        assert (cue["command"], cue["event_id"]) == ("splice_insert", fields["splice_event_id"])
        for key in ["cancel", "out_of_network", "immediate", "auto_return"]:
            assert cue.get(key) == fields.get(key)
        assert cue.get("duration") == fields.get("break_duration_s")
        assert cue["splice_time"] == pytest.approx(fields["splice_time_s"], abs=0.001, rel=0)


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("scte35/media3-splice-insert.ts", [2.222, 3.333]),
        ("scte35/tsduck-unspecified-length.ts", [2848.711, 2908.711]),
        ("mpd/telestream-no-ids.mpd", [10, 29, 40, 59]),
        ("mpd/orange-live-scte35.mpd", [1684932467.725, 1684932521.085]),
        ("hls/live-scte35-dateranges.m3u8", [-69.44, 20.56]),
    ],
)
def test_breaks(corpus, name, times):
    breaks = [event for event in scan(corpus / "streaming" / name)[0] if event["type"] == "tv.break"]
    assert [event["data"]["state"] for event in breaks] == ["start", "end"] * (len(times) // 2)
    assert [float(event["mediatime"]) for event in breaks] == pytest.approx(times, abs=0.0015, rel=0)
