"""The origin as a recognition server, and watermarks that it or a folder resolves."""

import contextlib
import fcntl
import os
import termios

import pytest
from following import ENDLESS_WAV, add, fired, in_time, told
from harness import scan, semcast, until
from living_room import RATE, ffmpeg, music, part, save, sheet, through_room

pytest_plugins = ["origin"]

CUES = [3.5, 6, 6.5, 9, 13, 16, 22, 24]
RELATIVE = ["--relative-activations", "--dialect", "application"]
EIDR = "10.5240/7791-8534-2C23-9030-8610-5"


def film(start, end):
    return part(music(1, 28), start, end)


def serving_film(origin):
    """A locator names its server, so the index is made once the server has an address."""
    add(origin.folder / "index", f"{origin.host}/film", film(0, 28))
    origin.restart()
    return origin


@contextlib.contextmanager
def pipe_of_sound(path):
    os.mkfifo(path)
    with path.open("r+b", buffering=0) as pipe:
        pipe.write(ENDLESS_WAV)
        yield pipe


def pour(pipe, sound):
    """Returns when the reader has all of it, and has dealt with all but the last sample."""
    for piece in (sound[:-2], sound[-2:]):
        pipe.write(piece)
        until(lambda: not any(fcntl.ioctl(pipe, termios.FIONREAD, bytes(4))))


def requests_of(sound, web, tmp_path):
    """What a receiver sends while it hears this, to a server that knows nothing."""
    bodies = []

    def note(request):
        bodies.append(request.rfile.read(int(request.headers["content-length"])))
        request.answer(status=204)

    web.add("/v1/recognise?search=true", note)
    assert scan(save(tmp_path / "heard.wav", sound), "--acr-server", f"http://{web.host}")[0] == []
    return bodies


@pytest.mark.parametrize(("options", "is_live"), [([], False), ([], True), (RELATIVE, False), (RELATIVE, True)])
def test_each_activation_fires_once_and_in_place(start_origin, tmp_path, options, is_live):
    """The cue at 16 is skipped, though its entry in the AMT lasts past the end of the seek."""
    origin = serving_film(start_origin({"film.csv": sheet(CUES)}, *options))
    heard = save(tmp_path / "heard.wav", through_room(film(0, 11) + film(17, 27), snr=5))
    events, log = scan(heard.read_bytes() if is_live else heard, "--acr-server", origin.url)
    assert fired(events) == in_time((3.5, 3.5), (6, 6), (6.5, 6.5), (9, 9), (22, 16), (24, 18)), log
    assert [cause for _, cause in told(events)] == ["recognised", "seek", "ended"]


@pytest.mark.parametrize("options", [RELATIVE[1:], RELATIVE])
def test_the_answer_is_nothing_a_time_base_or_activations(start_origin, web, tmp_path, options):
    heard = film(0, 16)
    add(tmp_path / "index", "tv.test/film", heard)
    origin = start_origin({"index": (tmp_path / "index").read_bytes(), "film.csv": sheet([12])}, *options)
    sent = requests_of(heard, web, tmp_path)
    assert max(map(len, sent)) < 2 * RATE * 6 / 4 and not any(heard[32000:32016] in body for body in sent)
    seen = set()
    for body in sent[1:]:
        base, *activations = origin.viewer.post("/v1/recognise", content=body).text.split()
        frame = int(base.removeprefix("tv.test/film?m=").split("&")[0])
        term = f"d={12000 - frame}" if options == RELATIVE else "t=12000"
        assert [one.split("&")[1] for one in activations] == [term] * (5000 <= frame <= 14000)
        seen.add((frame > 14000, len(activations)))
    assert seen == {(False, 0), (False, 1), (True, 0)}
    unknown = requests_of(music(3, 8), web, tmp_path)[-1]
    assert origin.viewer.post("/v1/recognise", content=unknown).status_code == 204
    for query, body, status in [
        ("", heard[:9999], 400),
        ("", heard[:60000], 413),
        ("?locator=a/b&position=nan", unknown, 400),
        ("?vp1_server=7", b"", 400),
        ("?vp1_server=7&time=3", b"", 204),
    ]:
        # The server hangs up on a body that it has not read.
        answer = origin.viewer.post("/v1/recognise" + query, content=body, headers={"connection": "close"})
        assert answer.status_code == status


def test_silence_is_not_sent_and_a_server_that_fails_is_named(web, tmp_path):
    assert requests_of(bytes(RATE * 8), web, tmp_path) == []
    web.add("/v1/recognise?search=true", '{"found": [{"locator": "no locator", "position": 1}]}')
    events, log = scan(save(tmp_path / "a.wav", music(3, 8)), "--acr-server", f"http://{web.host}")
    assert events == [] and "names no real place" in log


@pytest.mark.parametrize("options", [[], RELATIVE])
def test_a_live_cue_waits_for_a_viewer_who_is_behind_the_air_and_pauses(start_origin, serve, tmp_path, options):
    origin = start_origin({"match.csv": "time,event\nlive,goal\n"}, *options)
    air, room, match = tmp_path / "air", tmp_path / "room", f"{origin.host}/match"
    with pipe_of_sound(air) as on_air, pipe_of_sound(room) as in_room:
        origin.options += ["--ingest", f"{match}={air}"]
        origin.restart()
        gateway = serve("--offline", "--source", room, "--acr-server", origin.url)
        events = gateway.events("after=0&type=tv.content,tv.sem,tv.message")
        pour(on_air, film(0, 9))
        origin.send({"event": "goal"}, programme="match")
        pour(on_air, film(9, 20))
        pour(in_room, film(0, 5))
        paused = events.take(2)
        assert [event["type"] for event in paused] == ["tv.content"] * 2
        assert told(paused) == [(match, "recognised"), (None, "silence")]
        pour(in_room, film(5, 18))
    resumed, goal, ended = events.take(3)
    assert told([resumed, ended]) == [(match, "resumed"), (None, "ended")]
    assert goal["subject"] == "goal" and 8.5 < float(goal["mediatime"]) < 9.6


def test_a_live_cue_of_a_programme_with_no_clock_fires_once_with_the_next_answer(start_origin, serve, tmp_path):
    origin = serving_film(start_origin({"film.csv": "time,event\nlive,goal\n"}))
    with pipe_of_sound(tmp_path / "room") as in_room:
        gateway = serve("--offline", "--source", tmp_path / "room", "--acr-server", origin.url)
        events = gateway.events("after=0&type=tv.content,tv.sem,tv.message")
        pour(in_room, film(0, 5))
        assert events.next()["data"]["cause"] == "recognised"
        origin.send({"event": "goal"}, programme="film")
        pour(in_room, film(5, 18))
    rest = events.through(lambda event: event["data"].get("cause") == "ended")
    assert [event["subject"] for event in rest if event["type"] != "tv.content"] == ["goal"]


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    """Seconds 0 to 4 and 8 to 12 of a marked film, with events of its own at 3, 5 and 11."""
    folder = tmp_path_factory.mktemp("marked")
    ffmpeg("-f", "lavfi", "-i", "color=gray:s=480x32:r=25:d=12", "-preset", "ultrafast", folder / "plain.mp4")
    (folder / "own.csv").write_text(sheet([3, 5, 11]))
    options = ["--carrier", "watermark", "--watermark-system", "2x", "--content-id", EIDR, "--vp1-server", 705]
    options += ["--cues", folder / "own.csv", "--definition-url", "http://tv.test/own.js"]
    done = semcast("mux", *options, folder / "plain.mp4", folder / "marked.mp4")
    assert done.returncode == 0, done.stderr
    seek = "select='not(between(n,100,199))',setpts=N/25/TB"
    ffmpeg("-i", folder / "marked.mp4", "-vf", seek, "-c:v", "ffv1", folder / "seen.mkv")
    return folder / "seen.mkv"


@pytest.mark.parametrize("code", [f'content_id = "{EIDR.lower()}"', "vp1_server = 705"])
@pytest.mark.parametrize("by_server", [False, True])
def test_a_resolved_watermark_sets_the_clock(start_origin, marked, code, by_server):
    origin = start_origin({"film.csv": sheet([1, 2.5, 4.5, 7.5, 10, 11.5])})
    locator = f"{origin.host}/film"
    (origin.folder / "watermarks.toml").write_text(f'[[programme]]\nlocator = "{locator}"\n{code}\n')
    origin.restart()
    way = ["--acr-server", origin.url] if by_server else ["--acr-folder", origin.folder]
    events, log = scan(marked, "--watermark", *way)
    assert fired(events) == in_time((1, 1), (2.5, 2.5), (10, 6), (11.5, 7.5)), log
    assert told(events) == [(locator, "recognised"), (locator, "seek"), (None, "ended")]


def test_a_watermark_that_nothing_resolves_is_shown_and_its_own_events_skip_a_seek(marked):
    events, _ = scan(marked)
    [content] = (event["data"] for event in events if event["type"] == "tv.content")
    assert (content["locator"], content["cause"]) == (None, "unresolved")
    assert (content["watermark"]["content_id"], content["watermark"]["vp1"]["server"]) == (EIDR, 705)
    own = [(event["mediatime"], event["inputtime"]) for event in events if event.get("carrier") == "watermark"]
    assert own == [("3.000", "3.000"), ("11.000", "7.000")]
