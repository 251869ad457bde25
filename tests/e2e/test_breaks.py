"""One tv.break for each start and end, however the break is signalled."""

import pytest
from harness import scan
from streams import (
    CUE_IN_XML,
    WRAP,
    Programme,
    cue_event,
    dated,
    daterange,
    emsg,
    event,
    event_stream,
    fragment,
    labelled,
    messages,
    mpd,
    period,
    playlist,
    segmentation,
    splice,
    splice_cancel,
    splice_insert,
    time_signal,
    ts_segment,
    write,
)


def breaks(events):
    return [(one["data"]["state"], float(one["mediatime"])) for one in events if one["type"] == "tv.break"]


def between(*times):
    return [(["start", "end"][index % 2], time) for index, time in enumerate(times)]


def broadcast(*cues):
    """Every cue is sent ahead of its time."""
    return scan(Programme().tables().sound(0, 0.5).cue(*cues).sound(*range(1, 60)).take())[0]


def on_demand(tmp_path, *lines, **segments):
    files = {"a.m3u8": playlist(dated(), *lines)} | {f"s{n}": ts_segment(100 + n) for n in range(6)}
    return scan(write(tmp_path, files | segments))[0]


def signal(at, *segments):
    return time_signal(at, *(segmentation(*one) for one in segments))


CUES = {
    "out and in": ([splice_insert(1, 10), splice_insert(1, 20, out=False)], [10, 20]),
    "in under another id": ([splice_insert(1, 10), splice_insert(2, 20, out=False)], [10, 20]),
    "no end cue": ([splice_insert(1, 10, duration=15)], [10, 25]),
    "no end cue, no auto return": ([splice_insert(1, 10, duration=15, auto_return=False)], [10, 25]),
    "ends after the input": ([splice_insert(1, 10, duration=600)], [10, 610]),
    "early return": ([splice_insert(1, 10, duration=30), splice_insert(1, 20, out=False)], [10, 20]),
    "duration and end cue": ([splice_insert(1, 10, duration=10), splice_insert(1, 20, out=False)], [10, 20]),
    "two breaks": ([splice_insert(1, 10, duration=5), splice_insert(2, 30, duration=5)], [10, 15, 30, 35]),
    "back to back": ([splice_insert(1, 10, duration=5), splice_insert(2, 15, duration=5)], [10, 20]),
    "adjusted past the wrap": ([splice_insert(1, WRAP - 5, duration=5, adjustment=15)], [10, 15]),
    "two commands": ([splice_insert(1, 10, duration=20), signal(10, (7, 0x34, 20))], [10, 30]),
    "nested": (
        [signal(10, (1, 0x22)), signal(12, (2, 0x30)), signal(15, (2, 0x31)), signal(20, (1, 0x23))],
        [10, 20],
    ),
    "inner span outlasts outer": ([signal(10, (1, 0x34, 10)), signal(15, (2, 0x30, 10))], [10, 25]),
    "one section ends and starts": (
        [signal(10, (1, 0x30)), signal(15, (1, 0x31), (2, 0x30)), signal(20, (2, 0x31))],
        [10, 20],
    ),
    "an end alone": ([splice_insert(1, 10, out=False), signal(20, (2, 0x35))], []),
    "not adverts": ([signal(10 + n, (n, kind, 5)) for n, kind in enumerate([0x10, 0x20, 0x38, 0x3C])], []),
}


@pytest.mark.parametrize("case", CUES)
def test_cues_in_a_transport_stream(case):
    cues, times = CUES[case]
    events = broadcast(*cues, *cues)
    assert breaks(events) == between(*times)
    assert len(messages(events)) == len(cues)


def test_a_cue_is_decoded_and_a_heartbeat_is_no_message():
    events = broadcast(splice(0), signal(10, (7, 0x34, 20)), splice(0))
    [cue] = [one["data"]["cue"] for one in messages(events)]
    assert (cue["command"], cue["splice_time"]) == ("time_signal", 10)
    assert [(one["event_id"], one["type"], one["duration"]) for one in cue["segments"]] == [(7, 0x34, 20)]
    assert next(one["data"] for one in events if one["type"] == "tv.break") == {"state": "start", "duration": 20}


@pytest.mark.parametrize(
    "cues",
    [[splice_insert(1, 10, duration=5), splice_cancel(1)], [signal(10, (1, 0x34, 5)), signal(None, (1,))]],
    ids=["splice_insert", "time_signal"],
)
def test_a_cancelled_cue_does_not_fire(cues):
    events = broadcast(splice_insert(2, 30, duration=5), *cues)
    assert breaks(events) == between(30, 35)
    assert "10.000" not in [one.get("mediatime") for one in events]


def test_an_immediate_cue_takes_the_streams_clock():
    stream = Programme().tables().sound(4, 5).cue(splice_insert(1, duration=2)).sound(6, 7, 8, 9)
    assert breaks(scan(stream.take())[0]) == between(5, 7)


def test_a_damaged_cue_costs_only_itself():
    damaged = splice_insert(1, 10, duration=5)[:-1] + b"\0"
    assert breaks(broadcast(damaged, splice(5, b"\0\0"), splice_insert(2, 30, duration=5))) == between(30, 35)


OUT, IN = (splice_insert(1, 5000, out=out).hex() for out in (True, False))
TAGS = {
    "out and in": ["s0", "#EXT-X-CUE-OUT", "s1", "s2", "#EXT-X-CUE-IN", "s3"],
    "a bare duration": ["s0", "#EXT-X-CUE-OUT:2", "s1", "#EXT-X-CUE-OUT-CONT:1/2", "s2", "s3", "s4"],
    "early return": ["s0", "#EXT-X-CUE-OUT:DURATION=30", "s1", "s2", "#EXT-X-CUE-IN", "s3"],
    "a range": [daterange("b", 1, "DURATION=2", f"SCTE35-OUT=0x{OUT}"), "s0", "s1", "s2", "s3", "s4"],
    "a range that a later tag ends": [
        *[daterange("b", 1, "PLANNED-DURATION=30", f"SCTE35-OUT=0x{OUT}"), "s0", "s1", "s2"],
        *[daterange("b", 1, "DURATION=2", f"SCTE35-IN=0x{IN}"), "s3", "s4"],
    ],
    "a range and tags": [
        *["s0", daterange("b", 1, "DURATION=2", f"SCTE35-OUT=0x{OUT}"), "#EXT-X-CUE-OUT:2", "s1", "s2"],
        *["#EXT-X-CUE-IN", "s3", "s4"],
    ],
}


@pytest.mark.parametrize("case", TAGS)
def test_tags_in_a_playlist(tmp_path, case):
    assert breaks(on_demand(tmp_path, *TAGS[case])) == between(1, 3)


def test_a_break_in_both_playlist_and_segment_is_one(tmp_path):
    first = Programme().tables().sound(100).cue(splice_insert(1, 101, duration=2)).sound(100.5).take()
    events = on_demand(tmp_path, *TAGS["a range and tags"], s0=first)
    assert [state for state, _ in breaks(events)] == ["start", "end"]
    assert sorted(one["carrier"] for one in messages(events)) == ["cue", "cue", "daterange", "scte35"]


@pytest.mark.parametrize("progress", ["28/30", "ElapsedTime=28,Duration=30"])
def test_a_late_joiner_learns_of_the_break(tmp_path, progress):
    told = breaks(on_demand(tmp_path, f"#EXT-X-CUE-OUT-CONT:{progress}", "s0", "s1", "s2", "s3"))
    assert [state for state, _ in told] == ["start", "end"] and told[1][1] == 2


XML_CUE = """<Event presentationTime="10000"><s:SpliceInfoSection>
<s:SpliceInsert spliceEventId="1" outOfNetworkIndicator="true"><s:Program><s:SpliceTime ptsTime="450000000"/>
</s:Program><s:BreakDuration autoReturn="true" duration="450000"/></s:SpliceInsert></s:SpliceInfoSection></Event>"""
CUE = splice_insert(1, 5000, duration=5)
CARRIED = {
    "binary": mpd(period(event_stream(cue_event(10, CUE), scheme=CUE_IN_XML)), seconds=60).encode(),
    "xml": mpd(period(event_stream(XML_CUE, scheme="urn:scte:scte35:2013:xml")), seconds=60).encode(),
    "emsg": fragment(10, emsg(10, CUE, scheme="urn:scte:scte35:2013:bin")),
}


@pytest.mark.parametrize("form", CARRIED)
def test_dash_cues_take_the_carriers_time(form):
    events, _ = scan(CARRIED[form])
    assert breaks(events) == between(10, 15)
    [cue] = [one["data"]["cue"] for one in messages(events)]
    assert (cue["command"], cue["event_id"], cue["out_of_network"], cue["duration"]) == ("splice_insert", 1, True, 5)


def test_a_break_without_an_end_cue_ends_while_the_stream_plays_on(serve, tmp_path):
    cues = event_stream(cue_event(0.2, splice_insert(1, duration=0.5)), scheme=CUE_IN_XML)
    source = write(tmp_path, {"a.mpd": mpd(period(cues, event_stream(event(2, "after"))), seconds=600)})
    events = serve("--offline", "--source", source).events("after=0").through(labelled("after"))
    assert breaks(events) == between(0.2, 0.7)
