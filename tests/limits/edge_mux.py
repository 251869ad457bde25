import subprocess
import time

import pytest
from edges import KIB, MIB, NULL_PACKET, lasting, passes, refusal
from harness import BINARY, ENV, semcast, until
from living_room import ffmpeg
from streams import adaptation, fragment, init_segment, mpd, packed_audio, period, playlist, representation, write

ONE_CUE = "time,event\n0.2,goal\n"
FIRST_DIAL = "/v1/cues?"


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    path = tmp_path_factory.mktemp("film") / "a.ts"
    ffmpeg("-f", "lavfi", "-i", "color=s=32x32:d=1", "-c:v", "mpeg2video", path)
    return path


@pytest.fixture
def mux(tmp_path, film):
    def run(*options, sheet=ONE_CUE, source=film, carrier="arib", url="http://tv.test/a.js"):
        (tmp_path / "cues").write_text(sheet)
        flags = ["--cues", tmp_path / "cues", "--carrier", carrier, "--definition-url", url]
        return semcast("mux", *flags, *options, source, tmp_path / "out" / source.name)

    return run


def columns(count):
    return f"time,event,{','.join(f'c{n}' for n in range(count - 2))}\n0,goal{',x' * (count - 2)}\n"


def cue_of(size):
    return f"time,event,text\n0,goal,{'x' * (size - len(EMPTY_CUE))}\n"


EMPTY_CUE = '{"event":"goal","text":""}'
SHEETS = {
    "size": (lambda size: (ONE_CUE + "# ").ljust(size, "x"), 8 * MIB, "8 MiB"),
    "cues": (lambda count: "time,event\n" + "live,goal\n" * (count - 1) + "0,goal\n", 65_535, "65535 cues"),
    "columns": (columns, 256, "256 columns"),
    "title": (lambda rows: "A title\n" * rows + ONE_CUE, 100, "no row names the columns"),
    "a cue's size": (cue_of, 64 * KIB, "64 KiB"),
}


@pytest.mark.parametrize("case", SHEETS)
def test_a_sheet(mux, case):
    make, edge, words = SHEETS[case]
    passes(mux(sheet=make(edge)))
    assert words in refusal(mux(sheet=make(edge + 1)))


@pytest.mark.memory(2048)
@pytest.mark.parametrize(
    "filling", [",", "\n", "0,a\n", "0,a" + ",1" * 254 + "\n"], ids=["commas", "lines", "rows", "cells"]
)
def test_a_full_sheet_of_the_smallest_parts(mux, filling):
    done = mux(sheet=columns(256) + filling * ((8 * MIB - 2 * KIB) // len(filling)))
    assert "limit" in refusal(done) if filling == "0,a\n" else passes(done)


def test_a_cues_time():
    passes(semcast("check", "-", stdin=b"time,event\n48:00:00,goal\n"))
    assert "48 hours" in refusal(semcast("check", "-", stdin=b"time,event\n48:00:00.001,goal\n"))


@pytest.mark.parametrize(("carrier", "fitting"), [("arib", 510), ("trigger", 705)])
def test_a_sheets_definition_and_tables(mux, tmp_path, carrier, fitting):
    def sheet(rows):
        return "time,event\n0,goal\n" + "".join(f"live,{n:a<1010}\n" for n in range(rows))

    passes(mux(sheet=sheet(fitting), carrier=carrier))
    assert 0.98 * MIB < max(path.stat().st_size for path in (tmp_path / "out").iterdir()) <= MIB
    assert "1 MiB" in refusal(mux(sheet=sheet(fitting + 15), carrier=carrier))


def test_the_definitions_url(mux):
    passes(mux(url="http://tv.test/a.js".replace("a.js", "a" * 97 + ".js")))
    assert "244" in refusal(mux(url="http://tv.test/" + "a" * 120))


def test_the_window(mux):
    passes(mux("--window", "600s"))
    assert "--window" in refusal(mux("--window", "601s"))


def test_packets_before_the_stream_shows_itself(mux, film, tmp_path):
    late = tmp_path / "late.ts"
    late.write_bytes(NULL_PACKET * (131_072 - 20) + film.read_bytes())
    passes(mux(source=late))
    late.write_bytes(NULL_PACKET * 131_072 + film.read_bytes())
    assert "PMT" in refusal(mux(source=late))


def test_a_manifest_before_and_after(mux, tmp_path):
    def of(size):
        text = mpd(period("<!--@-->"))
        return mux(source=write(tmp_path, {"a.mpd": text.replace("@", "x" * (size - len(text) + 1))}), carrier="mpd")

    passes(of(16 * MIB - 2 * KIB))
    assert "16 MiB" in refusal(of(16 * MIB)) and "16 MiB" in refusal(of(16 * MIB + 1))


def test_playlists_of_a_presentation(mux, tmp_path):
    def of(count):
        """With the main one."""
        main = "#EXTM3U\n" + "".join(f"#EXT-X-STREAM-INF:BANDWIDTH={n}\n{n}.m3u8\n" for n in range(1, count))
        files = {"a.m3u8": main, "s.aac": packed_audio(0, 47)} | {f"{n}.m3u8": playlist("s.aac") for n in range(count)}
        return mux(source=write(tmp_path, files), carrier="daterange")

    passes(of(1000))
    assert "1000 playlists" in refusal(of(1001))


@pytest.mark.memory(1024)
def test_segments_of_a_presentation(mux, tmp_path):
    template = '<SegmentTemplate initialization="i" media="$Number$" duration="1"/>'
    manifest = mpd(period(adaptation(representation(template))), seconds=1_000_001)
    source = write(tmp_path, {"a.mpd": manifest, "i": init_segment(), "1": fragment(0)})
    assert "1000000 segments" in refusal(mux(source=source, carrier="emsg"))


@pytest.mark.memory(512)
def test_a_segments_size(mux, film, tmp_path):
    source = write(tmp_path, {"a.m3u8": playlist("s.ts")})
    fitting = film.read_bytes() + NULL_PACKET * ((64 * MIB - film.stat().st_size) // 188)
    (tmp_path / "s.ts").write_bytes(fitting)
    passes(mux(source=source, carrier="id3"))
    (tmp_path / "s.ts").write_bytes(fitting + NULL_PACKET)
    assert "64 MiB" in refusal(mux(source=source, carrier="id3"))


def feed(web, first):
    """An origin that sends these bytes and no more."""
    web.add(FIRST_DIAL, lambda request: (request.answer(first, semcast_after="0"), web.hang(request)))
    return f"http://{web.host}"


@pytest.fixture
def running(tmp_path, film):
    started = []

    def start(origin):
        flags = ["--live", origin, "--carrier", "arib", "--definition-url", "http://tv.test/a.js", "-", "out.ts"]
        with (tmp_path / "mux.log").open("w") as log:
            options = {"env": ENV | {"SEMCAST_ORIGIN_TOKEN": "t"}, "cwd": tmp_path, "stderr": log}
            started.append(subprocess.Popen([BINARY, "mux", *flags], stdin=subprocess.PIPE, **options))
        started[-1].stdin.write(film.read_bytes())
        started[-1].stdin.flush()
        return tmp_path / "mux.log"

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.mark.waits
def test_an_origin_that_does_not_answer(running, web):
    web.add(FIRST_DIAL, web.hang)
    with lasting(10):
        log = running(f"http://{web.host}")
        until(lambda: "no answer" in log.read_text())


@pytest.mark.waits
def test_an_origins_silence(running, web):
    running(feed(web, b""))
    until(lambda: web.hits)
    with lasting(61):
        until(lambda: web.hits["/v1/cues?after=0"], 70)


@pytest.mark.waits
@pytest.mark.parametrize("past", [0, 1])
def test_an_origins_line(running, web, past):
    log = running(feed(web, b" " * (64 * KIB + past)))
    time.sleep(3)
    assert ("64 KiB" in log.read_text(), web.hits["/v1/cues?after=0"] > 0) == (past, past)


def test_a_pictures_width(mux, tmp_path):
    def of(width):
        path = tmp_path / "a.mp4"
        ffmpeg("-f", "lavfi", "-i", f"color=s={width}x16:d=3", "-preset", "ultrafast", path)
        return mux(source=path, carrier="watermark", sheet="time,event\n2.5,goal\n")

    passes(of(240))
    assert "240" in refusal(of(238))


def test_the_lateness_of_a_watermarked_cue(mux, tmp_path):
    def at(rate):
        ffmpeg("-f", "lavfi", "-i", f"color=s=240x16:d=9:r={rate}", "-preset", "ultrafast", tmp_path / "a.mp4")
        return mux(source=tmp_path / "a.mp4", carrier="watermark", sheet="time,event\n0,goal\n")

    # A cue takes a fixed number of frames, so fewer of them in a second make it later.
    assert "late" in passes(at(25))
    assert "late" in refusal(at(2))
