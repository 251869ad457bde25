"""The origin as a recognition server, and watermarks that it or a folder resolves."""

import contextlib
import os
import socket
import struct
import time

import pytest
from harness import scan, semcast, until
from living_room import RATE, ffmpeg, music, part, save, sheet, through_room
from test_recognition import fired, in_time, told

pytest_plugins = ["origin"]

CUES = [2, 6, 6.5, 9, 13, 22, 24]
EIDR = "10.5240/7791-8534-2C23-9030-8610-5"


@pytest.fixture
def host():
    """Locators name the server, so its address has to be known before it starts."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        return f"127.0.0.1:{free.getsockname()[1]}"


def at_host(origin, host):
    origin.host = host
    origin.restart()
    return origin


def indexed(tmp_path, locator):
    semcast("acr", "add", "--db", tmp_path / "index", "--locator", locator, save(tmp_path / "f.wav", music(1, 28)))
    return (tmp_path / "index").read_bytes()


def requests_of(sound, web, tmp_path):
    """What a receiver sends while it hears this, to a server that knows nothing."""
    bodies = []

    def note(request):
        bodies.append(request.rfile.read(int(request.headers["content-length"])))
        request.answer(status=204)

    web.add("/v1/recognise?search=true", note)
    assert scan(save(tmp_path / "heard.wav", sound), "--acr-server", f"http://{web.host}")[0] == []
    return bodies


@pytest.mark.parametrize("options", [[], ["--relative-activations", "--dialect", "application"]])
def test_each_activation_fires_once_and_in_place(start_origin, host, tmp_path, options):
    files = {"index": indexed(tmp_path, f"{host}/film"), "film.csv": sheet(CUES)}
    origin = at_host(start_origin(files, *options), host)
    heard = through_room(part(music(1, 28), 0, 11) + part(music(1, 28), 17, 27), snr=5)
    events, log = scan(save(tmp_path / "heard.wav", heard), "--acr-server", origin.url)
    assert fired(events) == in_time((2, 2), (6, 6), (6.5, 6.5), (9, 9), (22, 16), (24, 18)), log
    assert [cause for _, cause in told(events)] == ["recognised", "seek", "ended"]


def test_the_answer_is_nothing_a_time_base_or_activations(start_origin, web, tmp_path):
    files = {"index": indexed(tmp_path, "tv.test/film"), "film.csv": sheet([12])}
    origin = start_origin(files, "--dialect", "application")
    heard = part(music(1, 28), 0, 16)
    sent = requests_of(heard, web, tmp_path)
    assert max(map(len, sent)) < 2 * RATE * 6 / 4 and not any(heard[32000:32016] in body for body in sent)
    seen = set()
    for body in sent[1:]:
        base, *activations = origin.viewer.post("/v1/recognise", content=body).text.split()
        frame = int(base.removeprefix("tv.test/film?m=").split("&")[0])
        assert [one.split("&")[1] for one in activations] == ["t=12000"] * (5000 <= frame <= 14000)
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


def test_a_live_cue_reaches_a_viewer_who_is_behind_the_air_at_its_place(start_origin, serve, host, tmp_path):
    air, room, sound = tmp_path / "air", tmp_path / "room", music(1, 28)
    header = bytearray(save(tmp_path / "a.wav", sound).read_bytes()[:44])
    header[4:8] = header[40:44] = struct.pack("<I", 0xFFFFFFFF)
    with contextlib.ExitStack() as pipes:
        for pipe in (air, room):
            os.mkfifo(pipe)
        on_air, in_room = (pipes.enter_context(pipe.open("r+b", buffering=0)) for pipe in (air, room))
        files = {"match.csv": "time,event\nlive,goal\n"}
        origin = at_host(start_origin(files, "--ingest", f"{host}/match={air}"), host)
        gateway = serve("--offline", "--source", room, "--acr-server", origin.url)
        on_air.write(header + part(sound, 0, 9))
        until(lambda: "ingesting" in origin.log())
        time.sleep(1.5)  # The air stands still, so that the cue's place is known.
        origin.send({"event": "goal"}, programme="match")
        on_air.write(part(sound, 9, 28))
        events = gateway.events("after=0&type=tv.content,tv.sem,tv.message")
        in_room.write(header + part(sound, 0, 6))
        assert events.next()["data"]["locator"] == f"{host}/match"
        for second in range(6, 18):
            in_room.write(part(sound, second, second + 1))
            time.sleep(0.2)
    goal, *rest = events.through(lambda event: event["data"].get("cause") == "ended")
    assert goal["subject"] == "goal" and 8.5 < float(goal["mediatime"]) < 9.6
    assert [event["type"] for event in rest] == ["tv.content"]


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
def test_a_resolved_watermark_sets_the_clock(start_origin, host, marked, code, by_server):
    codes = f'[[programme]]\nlocator = "{host}/film"\n{code}\n'
    origin = at_host(start_origin({"watermarks.toml": codes, "film.csv": sheet([1, 2.5, 4.5, 5.5, 10, 11.5])}), host)
    way = ["--acr-server", origin.url] if by_server else ["--acr-folder", origin.folder]
    events, log = scan(marked, "--watermark", *way)
    assert fired(events) == in_time((1, 1), (2.5, 2.5), (10, 6), (11.5, 7.5)), log
    assert told(events) == [(f"{host}/film", "recognised"), (f"{host}/film", "seek"), (None, "ended")]


def test_a_watermark_that_nothing_resolves_is_shown_and_its_own_events_skip_a_seek(marked):
    events, _ = scan(marked)
    [content] = (event["data"] for event in events if event["type"] == "tv.content")
    assert (content["locator"], content["cause"]) == (None, "unresolved")
    assert (content["watermark"]["content_id"], content["watermark"]["vp1"]["server"]) == (EIDR, 705)
    own = [(event["mediatime"], event["inputtime"]) for event in events if event.get("carrier") == "watermark"]
    assert own == [("3.000", "3.000"), ("11.000", "7.000")]
