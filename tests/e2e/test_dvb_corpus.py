"""Real DVB captures with their answers from an independent parser, and the tables that they lack."""

import base64
import json
import struct
from datetime import datetime

import pytest
from air import SERVICE, Air, bcd_time, section
from harness import inline, scan
from streams import as_bytes, labels, messages

CAPTURES = [
    "ait-no-url-base.section",
    "ait-typical.section",
    "eit-2038.sections",
    "eit-french-dtt.ts",
    "hbbtv-ait-eit.ts",
    "mhp-ait.ts",
    "stream-events-carousel.ts",
    "stream-events-irt.ts",
]


def answers(corpus):
    return json.loads((corpus / "dvb/expected.json").read_text())["files"]


def programmes(events):
    return [event["data"] for event in events if event["type"] == "tv.programme"]


def stream_event(data, version, event_id=1):
    body = event_id.to_bytes(2) + bytes(8) + as_bytes(data)
    return section(0x3D, event_id, bytes([0x1A, len(body)]) + body, version)


def present(title, event_id=1, version=0):
    short = b"eng" + bytes([len(title)]) + title + b"\0"
    descriptor = bytes([0x4D, len(short)]) + short
    entry = event_id.to_bytes(2) + bcd_time(58944, "190000") + b"\x00\x30\x00" + (0x8000 | len(descriptor)).to_bytes(2)
    return section(0x4E, SERVICE, struct.pack(">HHBB", 1, 8442, 0, 0x4E) + entry + descriptor, version)


def test_no_file_is_left_out(corpus):
    assert sorted(answers(corpus)) == CAPTURES


@pytest.mark.parametrize("name", CAPTURES)
def test_stream_events_and_programmes(corpus, name):
    expected, (events, _) = answers(corpus)[name], scan(corpus / "dvb" / name)
    fired = [one for one in expected.get("stream_event_sections", []) if one["fires"]]
    for event, wanted in zip(messages(events), fired, strict=True):
        assert (event["carrier"], event["messageid"]) == ("dvb", str(wanted["id"]))
        assert base64.b64decode(event["data"]["base64"]).hex() == wanted["payload_hex"]
        assert "mediatime" not in event and "duration" not in event
        if (wanted.get("payload_text") or "\0").isprintable():
            assert event["data"]["text"] == wanted["payload_text"]

    listed = [one for one in expected.get("eit_pf_actual", []) if one["slot"] == "present" and "event_id" in one]
    distinct = {(one["service_id"], one["event_id"]): one for one in listed}
    assert sorted((one["service_id"], one["event_id"]) for one in programmes(events)) == sorted(distinct)
    for found in programmes(events):
        wanted = distinct[found["service_id"], found["event_id"]]
        assert (found["title"].strip(), found["duration"]) == (wanted["name"].strip(), wanted["duration_s"])
        assert datetime.fromisoformat(found["start"]) == datetime.fromisoformat(wanted["start_utc"])
        assert found["description"].startswith(wanted["text"].strip())


def test_events_have_names_once_the_carousel_has_given_them(corpus):
    name = "stream-events-carousel.ts"
    known = {str(number): key for key, number in answers(corpus)[name]["stream_event_objects"][0]["names"].items()}
    events = messages(scan(corpus / "dvb" / name)[0])
    first = next(index for index, event in enumerate(events) if "name" in event["data"])
    assert first < len(events) / 2
    assert [event["data"].get("name") for event in events[first:]] == [known[e["messageid"]] for e in events[first:]]


@pytest.mark.parametrize("has_tables", [True, False])
def test_a_stream_event_fires_when_its_version_differs(has_tables):
    air = Air().tables() if has_tables else Air()
    for data, version, event_id in [("a", 31, 1), ("a", 31, 1), ("b", 31, 2), ("a", 0, 1), (inline(), 1, 1)]:
        air.put(0x140, stream_event(data, version, event_id))
    events, _ = scan(air.take())
    assert labels(events) == ["a", "b", "a", "goal"] and {event["carrier"] for event in events} == {"dvb"}


@pytest.mark.parametrize(
    ("title", "options", "text"),
    [
        (b"Caf\xc2e \xa45", [], "Café €5"),
        (b"\x86Big\x87 news", [], "Big news"),
        (b"\x01" + "Новости".encode("iso8859-5"), [], "Новости"),
        (b"\x10\x00\x02" + "Wiadomości".encode("iso8859-2"), [], "Wiadomości"),
        (b"\x11" + "Ειδήσεις".encode("utf-16-be"), [], "Ειδήσεις"),
        (b"\x15" + "Fußball".encode(), [], "Fußball"),
        (b"\x1f\x01\x9a\x33", [], ""),
        ("Café".encode("iso8859-15"), ["--dvb-text", "ISO-8859-15"], "Café"),
        (b"\x15" + "Café".encode(), ["--dvb-text", "ISO-8859-5"], "Café"),
    ],
)
def test_character_tables(title, options, text):
    assert [one["title"] for one in programmes(scan(present(title), *options)[0])] == [text]


@pytest.mark.parametrize(("options", "offset"), [([], 0), (["--standard", "dvb"], 0), (["--standard", "arib"], 9)])
def test_the_standard_can_be_overruled(options, offset):
    [found] = programmes(scan(present(b"News"), *options)[0])
    assert datetime.fromisoformat(found["start"]) == datetime.fromisoformat(f"2020-04-05T19:00:00+0{offset}:00")


def test_a_new_event_id_is_a_new_programme_and_a_new_version_is_not():
    events, _ = scan(present(b"News") + present(b"News", version=1) + present(b"Film", 2, version=2))
    assert [one["title"] for one in programmes(events)] == ["News", "Film"]
