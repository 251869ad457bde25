import json
import re
import subprocess

import pytest
from air import Air
from captions import present_event
from carousel import AIT_PID, ait_section, entry
from harness import BINARY, ENV, inline, scan, semcast
from playwright.sync_api import expect
from streams import Programme, dated, daterange, id3, playlist, splice_insert, ts_segment, txxx, write

pytest_plugins = ["browser"]

EVIL = '</script><!--<script><img src=x onerror="alert(1)">'


def data_of(report, name):
    return json.loads(re.search(f'id="{name}">(.*?)</script>', report.read_text(), re.S)[1])


def places(report):
    return [
        (at, told.get("subject") or told["data"].get("title") or told["data"].get("state"))
        for at, _, told in data_of(report, "events")
    ]


def play(stream, start, end):
    return stream.sound(*(start + step / 2 for step in range(round((end - start) * 2))))


def recording():
    """Its clock starts at 5,000 s, and is set back in the middle, which costs the step on each side of the jump."""
    stream = play(Programme().tables(), 5000, 5001).put(0x12, present_event(1, "Final"))
    stream.tag(5003, id3(txxx(inline("goal", name=EVIL)))).cue(splice_insert(1, 5004, duration=2))
    play(stream, 5001, 5008).put(0x12, present_event(2, EVIL))
    return play(play(stream, 100, 102).tag(103, id3(txxx(inline(EVIL)))), 102, 105).take()


def painted(page, track):
    """The shares of a track's width at which it has a mark."""
    canvas = page.locator(".track", has_text=track).locator("canvas").element_handle()
    script = """(canvas) => {
        const row = canvas.getContext("2d").getImageData(0, 3, canvas.width, 1).data, marks = [];
        const isMark = (x) => row[4 * x + 3] === 255 && Math.abs(row[4 * x] - row[4 * x + 1]) > 40;
        for (let x = 1; x < canvas.width; x++)
            if (isMark(x) && !isMark(x - 1)) marks.push((x - 6) / (canvas.width - 12));
        return marks.length && marks;
    }"""
    return page.wait_for_function(script, arg=canvas).json_value()


def test_a_recording_is_drawn_by_its_playing_time_and_its_text_stays_text(tmp_path, visit):
    report, source = tmp_path / "report.html", write(tmp_path, {"<b>.ts": recording()})
    events, said = scan(source, "--report", report)
    assert [event["data"] for event in events] == [event["data"] for event in scan(source)[0]] and str(report) in said
    times, names = zip(*places(report), strict=True)
    assert names == ("Final", "goal", None, "start", "end", EVIL, EVIL)
    assert times == pytest.approx([0.5, 3, 4, 4, 6, 7.5, 10], abs=0.01)
    page = visit(report.as_uri())
    expect(page.locator("h1")).to_have_text("<b>.ts")
    expect(page.locator("#list li")).to_have_count(7)
    length = data_of(report, "about")["played"]
    assert painted(page, "Break") == pytest.approx([4 / length, 6 / length], abs=0.005)
    canvas = page.locator(".track", has_text="Converted").locator("canvas")
    canvas.click(position={"x": 6 + (canvas.bounding_box()["width"] - 12) * 3 / length, "y": 10})
    assert json.loads(page.locator("#details").inner_text())["data"] == {"event": "goal", "name": EVIL}
    page.get_by_role("button", name="Zoom in").click()
    expect(page.locator("#count")).to_have_text("5 events in view")
    page.get_by_role("button", name="Whole").click()
    page.get_by_label("Search the events").fill("ONERROR")
    expect(page.locator("#list li")).to_have_count(3)
    page.get_by_role("button", name="Programme 2").click()
    expect(page.locator("#list li")).to_have_count(2)
    assert page.evaluate("[document.images.length, performance.getEntriesByType('resource').length]") == [0, 0]
    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.emulate_media(color_scheme="dark")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") != light


def test_an_application_lasts_from_its_start_to_its_end(tmp_path):
    air = Air().tables(data_pid=AIT_PID).pcr(70, 70.5, 71).put(AIT_PID, ait_section(entry(1, "http://a/")))
    air.pcr(71.5, 72, 72.5, 73).put(AIT_PID, ait_section(version=1)).pcr(73.5)
    scan(air.take(), "--report", tmp_path / "r.html")
    assert places(tmp_path / "r.html") == [(1, "active"), (3, "released")]
    assert {service for _, service, _ in data_of(tmp_path / "r.html", "events")} == {1024}


def test_tags_and_segments_of_a_playlist_share_one_timeline(tmp_path):
    files = {
        "a.m3u8": playlist(dated(), daterange("tag", 0.25), "s0", "#EXT-X-CUE-OUT:1", "s1"),
        "s0": ts_segment(900, (900.5, inline("first"))),
        "s1": ts_segment(901, (901.75, inline("second"))),
    }
    scan(write(tmp_path, files), "--report", tmp_path / "r.html")
    named = [(at, name) for at, name in places(tmp_path / "r.html") if name]
    assert named == [(0.5, "first"), (1, "start"), (1.75, "second"), (2, "end")]


def test_each_service_of_a_real_multiplex_has_its_tracks(corpus, tmp_path, visit):
    events, _ = scan(corpus / "dvb/hbbtv-ait-eit.ts", "--report", tmp_path / "r.html")
    services = {event["service"] for event in events if "service" in event}
    page = visit((tmp_path / "r.html").as_uri(), phone=True)
    expect(page.locator("#list li")).to_have_count(len(events))
    assert len(services) > 1 and services <= {
        int(one.split()[1]) for one in page.locator("#tracks h2").all_inner_texts()
    }
    page.get_by_label("Service").select_option(str(min(services)))
    expect(page.locator("#tracks h2:visible")).to_have_count(1)
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_many_events_come_a_page_at_a_time_and_large_ones_are_shortened(tmp_path, visit):
    lines = [{"private_data": inline(n=number)} for number in range(250)] + [
        {"private_data": inline("big", text="a" * 9000)}
    ]
    scan("\n".join(map(json.dumps, lines)).encode(), "--report", tmp_path / "r.html")
    page = visit((tmp_path / "r.html").as_uri())
    expect(page.locator("#axis-note")).to_contain_text("no clock")
    for _ in range(2):
        page.get_by_role("button", name="Next").click()
    expect(page.locator("#count")).to_have_text("201 to 251 of 251 events in view")
    page.locator("#list button").last.click()
    shown = json.loads(page.locator("#details").inner_text())
    assert shown["data"] == {"event": "big"} and "9025 bytes" in shown["shortened"]


def test_a_report_is_whole_or_absent_and_never_replaces_its_input(tmp_path):
    source = write(tmp_path, {"a.ts": recording(), "junk": b"junk", "old.html": b"old"})
    (tmp_path / "link").symlink_to(source)
    for given, report, words in [
        (source, "link", "input"),
        (tmp_path / "junk", "old.html", "cannot read"),
        (source, "", "folder"),
    ]:
        done = semcast("scan", "--offline", given, "--report", tmp_path / report)
        assert (done.returncode, done.stdout) == (1, "") and words in done.stderr
    assert source.read_bytes() == recording() and (tmp_path / "old.html").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 4
    command = [BINARY, "scan", "--offline", "-", "--report", tmp_path / "old.html"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=ENV) as process:
        process.stdout.close()
        process.stdin.write(recording())
    assert process.returncode == 0 and len(places(tmp_path / "old.html")) == 7
