"""`semcast mux` on transport streams that ffmpeg made, judged by `scan` and by ffmpeg."""

import json
import os
import re
import signal
import subprocess

import pytest
from harness import BINARY, scan, semcast, until

FRAME = 1 / 25
TRICKY = '"};throw 1;//</script>\\ \u2028 ${x}'
SHEET = f"""Cup final;;;
Time;EVENT;Player;Minute
0;kick_off;;0

1,52;goal;小川 花子;23
00:00:01.520;goal;小川 花子;23
0:02.333;note;"{TRICKY.replace('"', '""')}";
live;goal;Taro;
3.9;whistle;;90
"""
ROWS = [
    (0, {"event": "kick_off", "minute": 0}),
    (1.52, {"event": "goal", "player": "小川 花子", "minute": 23}),
    (1.52, {"event": "goal", "player": "小川 花子", "minute": 23}),
    (2.333, {"event": "note", "player": TRICKY}),
    (3.9, {"event": "whistle", "minute": 90}),
]
CODECS = {
    "h264": "-c:v libx264 -preset veryfast -bf 2",
    "mpeg2": "-c:v mpeg2video -bf 2 -muxrate 2M",
    "h265": "-c:v libx265 -preset ultrafast -x265-params log-level=none",
    "wrapping": "-c:v libx264 -preset ultrafast -output_ts_offset 95440",
}
# ffmpeg has no name for a stream of sections, and says so of any broadcast that has one.
UNKNOWN_STREAM = re.compile(r"Could not find codec parameters for stream \d+ \(Unknown: none|Consider increasing")


def tool(name, *arguments):
    return subprocess.run([name, *map(str, arguments)], capture_output=True, text=True, check=True, input="")


@pytest.fixture(scope="module")
def films(tmp_path_factory):
    folder = tmp_path_factory.mktemp("films")

    def film(codec="h264"):
        path = folder / f"{codec}.ts"
        if not path.exists():
            sources = "-f lavfi -i testsrc=s=160x90:r=25 -f lavfi -i sine -t 4 -pix_fmt yuv420p -c:a aac"
            tool("ffmpeg", "-v", "error", *sources.split(), *CODECS[codec].split(), path)
        return path

    return film


@pytest.fixture
def mux(tmp_path, web):
    def run(source, carrier, *options, sheet=SHEET, name="cup.js", output=tmp_path / "out" / "cup.ts"):
        (tmp_path / "cues.csv").write_text(sheet)
        flags = ["--cues", tmp_path / "cues.csv", "--carrier", carrier, "--definition-url", f"http://{web.host}/{name}"]
        done = semcast("mux", *flags, *options, source, output)
        for path in (tmp_path / "out").glob("*"):
            web.add(f"/{path.name}", path.read_bytes())
        done.output = output
        return done

    return run


def first_picture(path):
    shown = tool("ffprobe", "-v", "error", "-select_streams", "v", "-show_streams", "-of", "json", path)
    return json.loads(shown.stdout)["streams"][0]["start_pts"] % 2**33 / 90000


def assert_rows(events, zero):
    messages = [event for event in events if event["type"] in ("tv.sem", "tv.message")]
    assert [event["data"] for event in messages] == [data for _, data in ROWS]
    for event, (at, _) in zip(messages, ROWS, strict=True):
        assert float(event["mediatime"]) - zero == pytest.approx(at, abs=FRAME / 2)


def checksums(path, *options):
    done = tool("ffmpeg", "-v", "warning", "-i", path, "-map", "0:v", "-map", "0:a", *options, "-f", "framemd5", "-")
    assert [line for line in done.stderr.splitlines() if not UNKNOWN_STREAM.search(line)] == []
    return done


@pytest.mark.parametrize("codec", ["h264", "mpeg2", "wrapping"])
@pytest.mark.parametrize("carrier", ["arib", "arib-npt", "dvb", "id3"])
def test_rows_come_back_and_the_media_is_unchanged(films, mux, web, carrier, codec):
    done = mux(films(codec), carrier)
    assert done.returncode == 0, done.stderr
    assert "Added 5 cues; 1 more" in done.stderr
    events, summary = scan(done.output, "--allow-host", web.host)
    assert_rows(events, first_picture(films(codec)))
    assert {event["carrier"] for event in events} == {carrier.removesuffix("-npt")}
    assert "WARN" not in summary
    assert checksums(done.output, "-c", "copy").stdout == checksums(films(codec), "-c", "copy").stdout
    assert carrier != "id3" or checksums(done.output).stderr == ""
    debug = tool("ffprobe", "-v", "debug", "-count_packets", "-show_streams", done.output).stderr
    assert "Continuity check failed" not in debug


@pytest.mark.parametrize(
    ("codec", "options"),
    [
        ("h264", ["--dialect", "application"]),
        ("mpeg2", ["--no-amt"]),
        ("h265", ["--dialect", "application", "--no-amt"]),
        ("wrapping", ["--tables-in-stream"]),
    ],
)
def test_triggers_ride_in_captions_and_the_pictures_are_unchanged(films, mux, web, codec, options):
    done = mux(films(codec), "trigger", *options, name="cup.xml")
    assert done.returncode == 0, done.stderr
    by_air = "--tables-in-stream" in options
    assert_rows(scan(done.output, *([] if by_air else ["--allow-host", web.host]))[0], 0)
    decoded = checksums(done.output)
    assert decoded.stdout == checksums(films(codec)).stdout
    assert by_air or decoded.stderr == ""
    frames = tool("ffprobe", "-v", "error", "-select_streams", "v", "-show_frames", done.output).stdout
    assert "A53 Part 4 Closed Captions" in frames


def test_triggers_leave_a_broadcast_its_own_captions(corpus, mux, web):
    [source] = (corpus / "atsc").glob("*.ts")
    done = mux(source, "trigger", "--no-amt", name="cup.xml")
    assert done.returncode == 0, done.stderr
    events, summary = scan(done.output, "--allow-host", web.host)
    assert_rows(events, 0)
    others = lambda text: re.findall(r"service [1-5]: \d+", text)  # noqa: E731
    assert others(summary) == others(scan(source)[1]) != []


def test_ffprobe_sees_the_tags(films, mux):
    output = mux(films(), "id3").output
    shown = tool(
        "ffprobe", "-v", "error", "-select_streams", "d", "-show_streams", "-show_packets", "-of", "json", output
    )
    found = json.loads(shown.stdout)
    assert (found["streams"][0]["codec_name"], shown.stderr) == ("timed_id3", "")
    times = [float(packet["pts_time"]) - first_picture(output) for packet in found["packets"]]
    assert times == pytest.approx([0] + [at for at, _ in ROWS], abs=0.001)


def test_a_constant_rate_stays_what_it_was(films, mux):
    assert (
        mux(films("mpeg2"), "arib", sheet="time,event\n1,a\n2,b").output.stat().st_size == films("mpeg2").stat().st_size
    )


@pytest.mark.parametrize("carrier", ["arib", "dvb", "trigger"])
def test_a_late_joiner_gets_the_definition_and_what_is_still_repeated(films, mux, web, carrier):
    sheet, name = "time,event\n0.1,over\n1.7,repeated\n3.5,coming", "cup.xml" if carrier == "trigger" else "cup.js"
    options = ["--window", "1.5"] + (["--no-amt"] if carrier == "trigger" else [])
    stream = mux(films("mpeg2"), carrier, *options, sheet=sheet, name=name).output.read_bytes()
    tail = stream[len(stream) // 188 * 62 // 100 * 188 :]
    events, _ = scan(tail, "--allow-host", web.host)
    assert [event["subject"] for event in events if event["type"] == "tv.sem"] == ["repeated", "coming"]
    assert carrier == "trigger" or b"sEM_prefetch" in tail


@pytest.mark.parametrize("scope", ["none", "program", "data_event", "quit_signal", "app_event"])
def test_an_application_ends_by_its_scope(films, mux, web, scope):
    app = ["--app", "https://tv.example/quiz/?a=/b", "--app-name", "クイズ", "--app-scope", scope]
    done = mux(films(), "arib", *app, "--app-start", "1", "--app-end", "2")
    events, _ = scan(done.output, "--allow-host", web.host)
    assert_rows(events, first_picture(films()))
    story = [event.get("subject") if event["type"] == "tv.sem" else event["data"]["state"] for event in events]
    assert story[:5] == ["kick_off", "active", "goal", "goal", "released"]
    started, ended = events[1]["data"], events[4]["data"]
    assert (started["name"], started["url"]) == ("クイズ", app[1])
    assert ended["cause"] == ("kill" if scope in ("none", "program") else scope)


@pytest.mark.parametrize(("options", "service"), [([], 7), (["--service", "9"], 9)])
def test_one_service_of_a_multiplex_gets_the_cues(films, mux, web, tmp_path, options, service):
    services = "-program program_num=5:st=0 -program program_num=7:st=1:st=2 -program program_num=9:st=3"
    layout = f"-map 0:a -map 0:v -map 0:a -map 0:v -c copy {services}"
    tool("ffmpeg", "-v", "error", "-i", films(), *layout.split(), tmp_path / "all.ts")
    done = mux(tmp_path / "all.ts", "dvb", *options)
    assert ("the cues are in service 7" in done.stderr) == (not options)
    events, _ = scan(done.output, "--allow-host", web.host)
    assert_rows(events, first_picture(done.output))
    assert {event["service"] for event in events} == {service}
    assert "no service 8; its services are [5, 7, 9]" in mux(tmp_path / "all.ts", "dvb", "--service", "8").stderr


def test_an_input_that_has_cues_keeps_them_but_takes_no_second_set_of_triggers(films, mux, web, tmp_path):
    first = mux(films(), "trigger", sheet="time,event\n1,old", name="a.xml", output=tmp_path / "out" / "a.ts")
    assert "added before" not in first.stderr
    assert "it has triggers already" in mux(first.output, "trigger", name="b.xml").stderr
    second = mux(first.output, "id3", sheet="time,event\n2,new")
    assert "has had cues added before" in second.stderr
    events, _ = scan(second.output, "--allow-host", web.host)
    assert [event.get("subject") or event["data"]["name"] for event in events] == ["Cues", "old", "new"]


@pytest.mark.parametrize(
    ("carrier", "ending"), [("arib", "ts"), ("id3", "ts"), ("emsg", "mpd"), ("daterange", "m3u8")], ids=str
)
def test_a_movie_is_refused_with_a_command_that_makes_what_the_carrier_needs(films, mux, tmp_path, carrier, ending):
    tool("ffmpeg", "-v", "error", "-i", films(), "-c", "copy", tmp_path / "cup.mp4")
    output = tmp_path / "out" / f"cup.{ending}"
    command = mux(tmp_path / "cup.mp4", carrier, output=output).stderr.split("`")[1].replace("INPUT", "cup.mp4")
    subprocess.run(command.split(), cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True, check=True)
    assert "Added 5 cues" in mux(tmp_path / f"plain.{ending}", carrier, output=output).stderr


@pytest.mark.parametrize(
    ("carrier", "options", "output", "code", "words"),
    [
        ("id3", "--no-amt", "a.ts", 2, "need --carrier trigger"),
        ("id3", "--window 5", "a.ts", 2, "carriers that repeat a cue"),
        ("arib", "--window 10:01", "a.ts", 2, "limit of 10 minutes"),
        ("arib", "", "a.MP4", 2, "end its name in .ts"),
        ("arib", "", "new/", 2, "it is a folder"),
        ("arib", "--live studio:8245", "a.ts", 2, "starts with http://"),
        ("watermark", "--service 1", "a.ts", 2, "are for transport streams"),
        ("arib", "--app http://tv.example/ --app-start 2 --app-end 1", "a.ts", 2, "not after"),
        ("arib", "--app http://tv.example/ --app-end 9", "a.ts", 1, "--app-end is at 9.000 s, past the end"),
    ],
)
def test_a_flag_or_an_output_that_does_not_fit_is_refused(films, mux, tmp_path, carrier, options, output, code, words):
    done = mux(films(), carrier, *options.split(), output=f"{tmp_path}/{output}")
    assert (done.returncode, words in done.stderr) == (code, True), done.stderr
    assert os.listdir(tmp_path) == ["cues.csv"]


def test_a_recording_that_starts_and_ends_inside_a_packet_counts_from_its_earliest_picture(films, mux, web, tmp_path):
    (tmp_path / "cut.ts").write_bytes(films("mpeg2").read_bytes()[100_000:-50])
    done = mux(tmp_path / "cut.ts", "arib", sheet="time,event\n2,goal")
    assert "bytes of the input belong to no packet" in done.stderr
    [goal], _ = scan(done.output, "--allow-host", web.host)
    shown = tool("ffprobe", "-v", "quiet", "-select_streams", "v", "-show_packets", "-of", "json", done.output)
    earliest = min(float(packet["pts_time"]) for packet in json.loads(shown.stdout)["packets"])
    assert float(goal["mediatime"]) - earliest == pytest.approx(2, abs=FRAME / 2)


def test_a_pipe_gives_what_a_file_does(films, mux, web, tmp_path):
    expected = mux(films(), "dvb").output.read_bytes()
    flags = ["--cues", "cues.csv", "--carrier", "dvb", "--definition-url", f"http://{web.host}/cup.js", "-", "-"]
    piped = subprocess.run([BINARY, "mux", *flags], input=films().read_bytes(), capture_output=True, cwd=tmp_path)
    assert piped.stdout == expected
    assert 'stream_event_name="cue"' in (tmp_path / "cup.events.xml").read_text()


@pytest.mark.parametrize(
    ("carrier", "sheet", "name", "words"),
    [
        ("arib", "time,event\n1,a\n1:23,b", "cup.js", "line 3 of the sheet is at 83.000 s, past the end at 4.000 s"),
        ("arib", "time,event\n1,a\nsoon,b", "cup.js", "cues.csv:3:1: row 3, column A"),
        ("arib", SHEET, "x" * 120, "bytes too long for an event message of 244"),
        ("arib", SHEET, "", "has to end in a file's name"),
        ("trigger", SHEET, "x" * 30, "over the limit of 52 characters"),
    ],
)
def test_a_failure_names_its_cause_and_leaves_nothing(films, mux, tmp_path, carrier, sheet, name, words):
    done = mux(films(), carrier, sheet=sheet, name=name)
    assert done.returncode == 1 and words in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["cues.csv"]


def test_an_input_is_never_overwritten_and_other_files_are_named(films, mux, tmp_path):
    before = films().read_bytes()
    (tmp_path / "link.ts").symlink_to(films())
    for output in (films(), tmp_path / "link.ts", tmp_path / "cues.csv"):
        assert "it is an input" in mux(films(), "id3", output=output).stderr
    assert films().read_bytes() == before
    assert "not an MPEG-2 transport stream" in mux(tmp_path / "cues.csv", "id3").stderr


def test_an_interrupted_run_leaves_the_old_output(films, tmp_path):
    (tmp_path / "cues.csv").write_text(SHEET)
    (tmp_path / "out.ts").write_text("old")
    flags = ["--cues", "cues.csv", "--carrier", "arib", "--definition-url", "http://tv.example/a.js", "-", "out.ts"]
    with subprocess.Popen([BINARY, "mux", *flags], stdin=subprocess.PIPE, cwd=tmp_path) as process:
        process.stdin.write(films().read_bytes())
        process.stdin.flush()
        until(lambda: any(path.stat().st_size for path in tmp_path.glob(".semcast-*.ts")))
        process.send_signal(signal.SIGINT)
        assert process.wait() == 1
    assert sorted(os.listdir(tmp_path)) == ["cues.csv", "out.ts"]
    assert (tmp_path / "out.ts").read_text() == "old"
