"""`semcast acr`, on generated tunes."""

import array
import functools
import io
import json
import math
import random
import shutil
import signal
import subprocess
import wave

import living_room
import pytest
from harness import BINARY, ENV, PATIENCE, semcast

RATE = 8000
ONE, TWO = "tv.example/one", "tv.example/two"


@functools.cache
def note(pitch):
    turn = math.tau * 220 * 2 ** (pitch / 12) / RATE
    return [sum(math.sin(turn * k * n) / k for k in (1, 2, 3)) * 6000 * math.exp(-n / 1000) for n in range(RATE // 4)]


def tune(seed, start=0, end=12):
    notes = random.Random(seed).choices(range(24), k=4 * math.ceil(end))
    return [sample for pitch in notes for sample in note(pitch)][int(start * RATE) : int(end * RATE)]


def wav(samples):
    with io.BytesIO() as file:
        with wave.open(file, "wb") as writer:
            writer.setparams((1, 2, RATE, 0, "NONE", ""))
            writer.writeframes(array.array("h", map(round, samples)))
        return file.getvalue()


def saved(path, content):
    path.write_bytes(content)
    return path


def ffmpeg(options, *outputs, feed=b""):
    return living_room.ffmpeg(*options.split(), *outputs, feed=feed)


def acr(action, db, *arguments, **options):
    done = semcast("acr", action, "--db", db, *arguments, **options)
    done.lines = [json.loads(line) for line in done.stdout.splitlines()]
    return done


def locators(db):
    return [line["locator"] for line in acr("list", db).lines]


def places(done):
    assert done.returncode == 0, done.stderr
    return [(line["locator"], line["position"]) for line in done.lines]


def at(locator, position, within=0.03):
    return locator, pytest.approx(position, abs=within)


def adding(db, locator):
    command = [BINARY, "acr", "add", "--db", db, "--locator", locator, "-"]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, env=ENV)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("acr") / "index"
    for seed, locator in enumerate((ONE, TWO), 1):
        assert acr("add", path, "--locator", locator, "-", stdin=wav(tune(seed))).returncode == 0
    return path


@pytest.fixture
def db(original, tmp_path):
    return saved(tmp_path / "index", original.read_bytes())


def test_clips_are_placed_and_an_unknown_one_is_not(db, tmp_path):
    noise = random.Random(1)
    sounds = [tune(1, 3.21, 8.21), [x + noise.gauss(0, 2000) for x in tune(2, 6.5, 11.5)], tune(3, 0, 5)]
    clips = [saved(tmp_path / f"{n}.wav", wav(sound)) for n, sound in enumerate(sounds)]
    done = acr("match", db, *clips)
    assert places(done) == [at(ONE, 3.21), at(TWO, 6.5), (None, None)]
    assert [line["clip"] for line in done.lines] == list(map(str, clips))


def test_a_long_clip_is_placed_by_its_start_though_that_is_silent(db):
    assert places(acr("match", db, "-", stdin=wav([0] * 7 * RATE + tune(1, 8, 12)))) == [at(ONE, 1)]


def test_programmes_are_listed_replaced_and_removed(db):
    assert [line["duration"] for line in acr("list", db).lines] == [pytest.approx(12, abs=0.15)] * 2
    assert "replaced" in acr("add", db, "--locator", ONE, "-", stdin=wav(tune(5))).stderr
    assert places(acr("match", db, "-", stdin=wav(tune(5, 2, 7)))) == [at(ONE, 2)]
    refused = acr("remove", db, TWO, "tv.example/none")
    assert (refused.returncode, locators(db)) == (1, [ONE, TWO]) and "tv.example/none" in refused.stderr
    assert (acr("remove", db, TWO).returncode, locators(db)) == (0, [ONE])
    assert places(acr("match", db, "-", stdin=wav(tune(2, 2, 7)))) == [(None, None)]


def test_every_usual_wav_is_read_without_ffmpeg(db, tmp_path):
    forms = [
        "-c:a pcm_u8 -ar 11025",
        "-c:a pcm_s16le -ar 44100 -ac 2",
        "-c:a pcm_s24le -ar 48000 -ac 6",
        "-c:a pcm_s32le -ar 96000",
        "-c:a pcm_f32le -ar 22050 -rf64 always",
        "-c:a pcm_f64le -ar 16000",
    ]
    clips = [tmp_path / f"{n}.wav" for n in range(len(forms))]
    outputs = [word for form, clip in zip(forms, clips, strict=True) for word in (*form.split(), clip)]
    streamed = ffmpeg("-i -", *outputs, "-f", "wav", "-", feed=wav(tune(1, 4, 8)))
    assert places(acr("match", db, *clips, "-", stdin=streamed, env={"PATH": ""})) == [at(ONE, 4)] * 7


def test_other_formats_go_through_ffmpeg_whatever_their_names(db, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ffmpeg("-i - -ar 48000 a.m4a -c:a pcm_mulaw a.wav a.flac", feed=wav(tune(2, 5, 10)))
    clips = [shutil.copy("a.m4a", name) for name in ("-y", "concat:a|b", "pipe:0")]
    done = acr("match", db, "--", *clips, "a.wav", "-", stdin=(tmp_path / "a.flac").read_bytes())
    assert places(done) == [at(TWO, 5)] * 5
    absent = acr("match", db, "a.m4a", env={"PATH": str(tmp_path)})
    assert absent.returncode == 1 and "ffmpeg is needed" in absent.stderr


def test_sound_that_starts_after_the_picture_keeps_its_place(db, tmp_path):
    film = tmp_path / "film.mkv"
    ffmpeg("-f lavfi -i color=s=16x16:r=2:d=3 -itsoffset 2 -i - -c:v ffv1 -c:a flac", film, feed=wav(tune(6)))
    assert acr("add", db, "--locator", "tv.example/film", film).returncode == 0
    assert places(acr("match", db, "-", stdin=wav(tune(6, 3, 8)))) == [at("tv.example/film", 5)]


def test_what_cannot_be_matched_says_why(db, tmp_path):
    noise = random.Random(1)
    ffmpeg("-f lavfi -i color=s=16x16:d=1 -c:v ffv1", tmp_path / "no_sound.mkv")
    clips = [
        saved(tmp_path / "silence.wav", wav([0] * 5 * RATE)),
        saved(tmp_path / "unknown.wav", wav(noise.gauss(0, 3000) for _ in range(5 * RATE))),
        saved(tmp_path / "too_short.wav", wav(tune(1, 2, 2.5))),
        tmp_path / "no_sound.mkv",
        saved(tmp_path / "unreadable.wav", wav([])[:30]),
        saved(tmp_path / "unreadable.mp3", b"no sound at all"),
        tmp_path / "unreadable.missing",
    ]
    done = acr("match", db, *clips)
    assert [(line["locator"], line["reason"]) for line in done.lines] == [(None, clip.stem) for clip in clips]
    assert done.returncode == 1 and "4 of 7 clips" in done.stderr
    for n, cause in ((0, "is silent"), (2, "too short"), (3, "has no sound"), (4, "cut short")):
        refused = acr("add", db, "--locator", "tv.example/bad", clips[n])
        assert refused.returncode == 1 and cause in refused.stderr
    assert locators(db) == [ONE, TWO]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda whole: whole[:-100], "programme 2 of 2 is cut short"),
        (lambda whole: whole[:999] + bytes([whole[999] ^ 1]) + whole[1000:], "programme 1 of 2 fails its checksum"),
        (lambda whole: b"some other file", "not a semcast index"),
    ],
)
def test_a_damaged_index_is_refused_and_left_alone(db, damage, cause):
    damaged = saved(db, damage(db.read_bytes())).read_bytes()
    for action, *rest in (("match", "-"), ("list",), ("remove", ONE), ("add", "--locator", ONE, "-")):
        done = acr(action, db, *rest, stdin=wav(tune(1, 0, 3)))
        assert (done.returncode, done.lines) == (1, []) and cause in done.stderr
    assert db.read_bytes() == damaged


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_add_stopped_while_it_reads_changes_nothing(db, original, stop):
    with adding(db, "tv.example/three") as process:
        # More than a pipe holds, so that it is reading when this returns.
        process.stdin.write(wav(tune(3))[:-2])
        process.stdin.flush()
        process.send_signal(stop)
        assert process.wait(PATIENCE) != 0
    assert db.read_bytes() == original.read_bytes()


def test_an_add_killed_while_it_writes_changes_nothing(db, original):
    limited = ["sh", "-c", 'ulimit -c 0; ulimit -f 8; exec "$@"', "sh", BINARY, "acr", "add", "--db", db]
    done = subprocess.run([*limited, "--locator", "tv.example/three", "-"], input=wav(tune(3)), env=ENV)
    assert done.returncode == -signal.SIGXFSZ
    assert db.read_bytes() == original.read_bytes()
    assert acr("add", db, "--locator", "tv.example/three", "-", stdin=wav(tune(3))).returncode == 0
    assert list(db.parent.iterdir()) == [db]


def test_adds_at_the_same_time_lose_nothing(tmp_path):
    names = [f"tv.example/{n}" for n in range(6)]
    processes = [adding(tmp_path / "index", name) for name in names]
    for seed, process in enumerate(processes):
        process.stdin.write(wav(tune(seed)))
    for process in processes:
        process.stdin.close()
    assert [process.wait(PATIENCE) for process in processes] == [0] * 6
    assert locators(tmp_path / "index") == names
