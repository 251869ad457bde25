"""Real captures, and their answers from an independent parser."""

import json
import unicodedata

import pytest
from air import Air, split_sections
from harness import internal, scan

CAPTURES = {
    "nhk-akita-2020.sections.bin": "+09:00",
    "brazil-isdbtb.sections.bin": "-03:00",
    "onid3-empty-eit.sections.bin": "",
    "bs141-scrambled.ts": "",
    "brazil-isdbtb-204.ts": "",
}


def read(corpus, name):
    expected = json.loads((corpus / "arib/expected.json").read_text())["files"][name]
    return expected, *scan(corpus / "arib" / name)


def fold(text):
    return unicodedata.normalize("NFKC", text)


@pytest.mark.parametrize("name", CAPTURES)
def test_present_programmes_and_packets(corpus, name):
    expected, events, summary = read(corpus, name)
    present = [table for table in expected["eit"] if (table["table_id"], table["section_number"]) == (0x4E, 0)]
    wanted = [
        (table["service_id"], one["event_id"], one["start_local"] + CAPTURES[name], one["duration_s"])
        for table in present
        for one in table["events"]
    ]
    found = [tuple(event["data"][key] for key in ["service_id", "event_id", "start", "duration"]) for event in events]
    assert sorted(found) == sorted(wanted)
    listed = [one for table in present for one in table["events"]]
    titles = {fold(one.get("name") or bytes.fromhex(one["name_hex"]).decode("iso8859-15")) for one in listed}
    assert {fold(event["data"]["title"]) for event in events} == titles
    assert "messages: 0" in summary and "errors: 0" in summary and "No event message was found" in summary
    if expected["format"] == "ts":
        assert f"{expected['packets']} packets of {expected['packet_size']} bytes" in summary


def test_the_scrambling_report(corpus):
    expected, _, summary = read(corpus, "bs141-scrambled.ts")
    data_pids = {one["pid"] for table in expected["pmt"] for one in table["streams"] if one["stream_type"] == 0x0D}
    scrambled = {
        int(pid): count for pid, count in expected["scrambled_packets_by_pid"].items() if int(pid) in data_pids
    }
    assert scrambled and "its data streams are scrambled" in summary
    for pid, count in scrambled.items():
        assert f"PID {pid:#06x} (scrambled, {count} packets)" in summary


def test_a_recorders_partial_stream(corpus):
    expected, events, _ = read(corpus, "nhk-partial-sit.ts")
    for event, wanted in zip(events, [expected["sit_first"], expected["sit_last"]], strict=True):
        assert fold(event["data"]["title"]) == fold(wanted["event_name"])
        assert event["data"]["start"] == wanted["event_start"].replace(" ", "T") + "+09:00"


def test_event_messages_inside_real_tables_reach_a_device_once(corpus, serve, web):
    url = web.add("/d.js", "get_data = function (EM) { return {event: 'goal', n: EM.index}; }")
    tables, air = list(split_sections((corpus / "arib/nhk-akita-2020.sections.bin").read_bytes())), Air()
    pmt_pids = {18432: 496, 18433: 1008, 18816: 8136, 65520: 7408}
    for number in range(40):
        for table in tables:
            pid = {0: 0, 1: 1, 0x40: 0x10, 0x42: 0x11, 0x4E: 0x12}.get(table[0])
            air.put(pmt_pids[int.from_bytes(table[3:5])] if pid is None else pid, table)
        air.pcr(number / 10).message(internal(url, index=number), number)
    stream = air.pcr(4, 4.1).take()

    def tuner(request):
        request.answer(stream, content_type="video/MP2T")
        web.hang(request)

    source = "nhk=" + web.add("/api/services/3246418432/stream", tuner)
    gateway = serve("--offline", "--allow-host", web.host, "--source", source)
    listener = gateway.events("after=0")
    events = listener.through(lambda event: event["data"].get("n") == 39)
    assert [event["type"] for event in events] == ["tv.source", "tv.programme"] + ["tv.sem"] * 40
    assert [event["data"]["n"] for event in events[2:]] == list(range(40))
    assert fold(gateway.http.get("/v1/now").json()["sources"]["nhk"]["programme"]["title"]).startswith("NHKニュース7")
    assert gateway.send("end")["id"] == listener.next()["id"]
