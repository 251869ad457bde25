"""The video watermark: from a real picture, from another writer, and from `semcast mux` back through `scan`."""

import json
import signal
import struct
import subprocess
import zlib

import pytest
from harness import BINARY, ENV, PATIENCE, inline, scan, semcast, until
from living_room import ffmpeg

EIDR = "10.5240/7791-8534-2C23-9030-8610-5"
URI = "https://example.vp1.tv/signalling"
RUN_IN = bytes.fromhex("eb52")


def film(path, picture="testsrc2=s=320x64:r=25:d=4", *options):
    ffmpeg("-f", "lavfi", "-i", picture, *options, "-preset", "ultrafast", path)
    return path


def painted(path, frames, levels):
    """A video of these frames' bytes, written without semcast, at two pixels a symbol."""
    bits, pictures = len(levels) // 2, b""
    for frame in frames:
        number = int.from_bytes((RUN_IN + frame).ljust(30 * bits, b"\0"))
        line = bytes(levels[number >> bits * (239 - x // 2) & len(levels) - 1] for x in range(480))
        pictures += line * 2 + b"\x80" * 480
    raw = ["-f", "rawvideo", "-pix_fmt", "yuv420p", "-s", "480x2", "-r", "25", "-i", "-"]
    ffmpeg(*raw, "-c:v", "ffv1", path, feed=pictures)
    return path


def mux_arguments(web, source, output, times, *options):
    sheet = source.with_name("cues.csv")
    sheet.write_text("time,event\n" + "".join(f"{time},cue{index}\n" for index, time in enumerate(times)))
    url = web.add("/show.js", lambda request: request.answer(output.with_name("show.js").read_bytes()))
    return ["mux", "--carrier", "watermark", "--cues", sheet, "--definition-url", url, *options, source, output]


def mux(*arguments):
    done = semcast(*mux_arguments(*arguments))
    assert done.returncode == 0, done.stderr
    return done


def read(path, *options):
    """The subject and time of each converted message, and what the watermark says of the content."""
    events, _ = scan(path, "--watermark", *options)
    assert not [event for event in events if event["type"] == "tv.message"]
    cues = [event for event in events if event["type"] == "tv.sem"]
    assert all(cue["carrier"] == "watermark" for cue in cues)
    marks = [event["data"]["watermark"] for event in events if event["type"] == "tv.content"]
    return [(cue["subject"], float(cue["mediatime"])) for cue in cues], marks


def rows(times):
    return [(f"cue{index}", time) for index, time in enumerate(times)]


def test_a_broadcast_picture_gives_its_vp1_payload(corpus):
    expected = json.loads((corpus / "atsc/expected.json").read_text())["files"]["a335-top-rows.png"]["messages"][0]
    _, [mark] = read(corpus / "atsc/a335-top-rows.png")
    assert mark["vp1"] == {
        "payload": expected["vp1_payload_hex"],
        "server": expected["server_code"],
        "interval": expected["interval_code"],
        "query": bool(expected["query_flag"]),
    }


def test_broadcast_blocks_give_their_codes(corpus, tmp_path):
    picture = json.loads((corpus / "atsc/expected.json").read_text())["files"]["a335-top-rows.png"]
    for block in picture["related_blocks"]["blocks"]:
        _, [mark] = read(painted(tmp_path / "block.mkv", [bytes.fromhex(block["hex"])], [16, 32]))
        assert (mark["vp1"]["server"], mark["vp1"]["interval"]) == (block["server_code"], block["interval_code"])


def test_another_writers_event_fires_at_its_time(tmp_path):
    """In 2X, in the short form, with zlib's CRC, and on the timeline of a broadcast."""

    def sealed(data):
        return data + struct.pack(">I", zlib.crc32(data))

    def block(kind, head, data):
        return sealed(bytes([kind, len(data) + 5, head]) + data)

    def time(frame):
        return struct.pack(">IH", 1_800_000_000, 0xFC00 | frame * 40)

    em = json.dumps(inline("goal")).encode()
    event = b"\x1f\x05urn:x\x00" + struct.pack(">I", 1) + time(8) + struct.pack(">IIB", 0, 7, len(em)) + em
    frames = [block(2, frame << 4, time(frame)) for frame in range(12)]
    frames[1:3] = block(5, 0b0001, event[:45]), block(5, 0b0101, sealed(b"\x05" + event)[46:])
    assert read(painted(tmp_path / "whole.mkv", frames, [16, 89, 162, 235]))[0] == [("goal", 1_800_000_000.32)]
    assert read(painted(tmp_path / "cut.mkv", frames[:6], [16, 89, 162, 235]))[0] == []


@pytest.mark.parametrize("system", ["1x", "2x"])
def test_it_survives_h264_and_scaling_from_1080_to_720_lines(web, tmp_path, system):
    source = film(tmp_path / "in.mp4", "testsrc2=s=1920x1080:r=25:d=1")
    labels = ["--content-id", EIDR, "--vp1-server", 705, "--watermark-uri", URI]
    mux(web, source, tmp_path / "marked.mp4", [0.96], "--watermark-system", system, *labels)
    ffmpeg("-i", tmp_path / "marked.mp4", "-vf", "scale=1280:720", "-preset", "superfast", tmp_path / "small.mp4")
    cues, [mark] = read(tmp_path / "small.mp4", "--allow-host", web.host)
    assert cues == rows([0.96])
    assert (mark["content_id"], mark["uri"], mark["vp1"]["server"]) == (EIDR, URI, 705)


def test_every_row_comes_back_and_the_sound_is_untouched(web, tmp_path):
    """The pictures start after the sound, as they do in a recording."""
    late = ["-f", "lavfi", "-i", "sine=d=4", "-vf", "setpts=PTS+0.72/TB"]
    source, output = film(tmp_path / "in.ts", "testsrc2=s=320x64:r=25:d=4", *late), tmp_path / "out.ts"
    times = [0, 2.5, 2.5, 2.52, 3.96]
    done = mux(web, source, output, times)
    assert "line 2 of the sheet" in done.stderr and done.stderr.count("late") == 1
    assert read(output, "--allow-host", web.host)[0] == rows(times)
    assert web.hits["/show.js"] == 1
    sound = [ffmpeg("-i", path, "-map", "0:a", "-c", "copy", "-f", "md5", "-") for path in (source, output)]
    assert sound[0] == sound[1]


def test_ten_bits_and_an_uneven_frame_rate_are_kept(web, tmp_path):
    uneven = ["-vf", "select='gt(mod(n,7),1)'", "-fps_mode", "vfr", "-pix_fmt", "yuv420p10le"]
    source, output = film(tmp_path / "in.mkv", "testsrc2=s=320x64:r=25:d=3", *uneven), tmp_path / "out.mkv"
    mux(web, source, output, [2.25])
    assert read(output, "--allow-host", web.host)[0] == rows([2.25])
    probe = ["ffprobe", "-v", "error", "-show_entries", "frame=pts,pix_fmt", "-of", "json"]
    frames = [json.loads(subprocess.check_output([*probe, path]))["frames"] for path in (source, output)]
    before, after = ([(frame["pts"] - video[0]["pts"], frame["pix_fmt"]) for frame in video] for video in frames)
    assert before == after


@pytest.mark.parametrize(
    "picture",
    [
        "testsrc2=s=640x32:d=2",
        "color=black:s=640x32:d=2",
        "color=gray:s=240x2:d=80,noise=alls=100:allf=t+u,scale=480:2:flags=neighbor",
    ],
)
def test_unmarked_video_gives_nothing(tmp_path, picture):
    assert scan(film(tmp_path / "plain.mp4", picture), "--watermark")[0] == []


@pytest.mark.parametrize(
    ("picture", "name", "times", "options", "cause"),
    [
        ("testsrc2=s=320x64:d=4", "out.mp4", [0] * 8, [], "spread the cues out"),
        ("testsrc2=s=320x64:d=2", "out.mp4", [1, 5], [], "line 3 of the sheet: the video ends before"),
        ("testsrc2=s=160x90:d=2", "out.mp4", [1], [], "160 pixels wide, and a watermark needs 240"),
        ("sine=d=2", "out.mp4", [1], [], "it has no picture"),
        ("testsrc2=s=320x64:d=2", "out.webm", [1], [], "has to end in .mp4"),
        ("testsrc2=s=320x64:d=2", "out.mp4", [1], ["--watermark-uri", URI * 3], "the URI is too long"),
        ("testsrc2=s=320x64:d=2", "out.mp4", [1], ["--crf", 51, "--watermark-system", "2x"], "cannot be read back"),
    ],
)
def test_what_cannot_be_done_is_named_and_leaves_nothing(web, tmp_path, picture, name, times, options, cause):
    done = semcast(*mux_arguments(web, film(tmp_path / "in.mp4", picture), tmp_path / name, times, *options))
    assert done.returncode == 1 and cause in done.stderr, done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cues.csv", "in.mp4"]


def test_an_interrupted_run_leaves_nothing(web, tmp_path):
    source = film(tmp_path / "short.mp4", "color=s=640x360:d=1")
    ffmpeg("-stream_loop", 200, "-i", source, "-c", "copy", tmp_path / "in.mp4")
    arguments = mux_arguments(web, tmp_path / "in.mp4", tmp_path / "out.mp4", [1])
    with subprocess.Popen([BINARY, *arguments], stderr=subprocess.DEVNULL, env=ENV) as process:
        until(lambda: any(tmp_path.glob(".*.mp4")))
        process.send_signal(signal.SIGTERM)
        assert process.wait(PATIENCE) == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cues.csv", "in.mp4", "short.mp4"]
