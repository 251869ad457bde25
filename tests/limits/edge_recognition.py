import contextlib
import signal
import subprocess
from collections import Counter

import pytest
from edges import MIB, Caller, after, dial, padded, passes, refusal
from harness import BINARY, ENV, semcast
from living_room import RATE, ffmpeg, music, save

pytest_plugins = ["origin"]
FILM = music(1, 8)


@pytest.fixture
def sound(tmp_path):
    return save(tmp_path / "a.wav", music(1, 2.2))


def asking(web, sound, answer):
    web.add("/v1/recognise?search=true", answer)
    return passes(semcast("scan", "--offline", sound, "--acr-server", f"http://{web.host}"))


def test_the_size_of_a_servers_answer(web, sound):
    assert "1 MiB" not in asking(web, sound, padded({"found": []}, MIB))
    assert "1 MiB" in asking(web, sound, padded({"found": []}, MIB + 1))


@pytest.mark.waits
def test_the_wait_for_a_servers_answer(web, sound):
    assert "WARN" not in asking(web, sound, after(2.5, '{"found": []}'))
    assert "WARN" in asking(web, sound, after(3.5, '{"found": []}'))


def test_a_locator(sound, tmp_path):
    def add(size):
        return semcast("acr", "add", "--db", tmp_path / "index", "--locator", "tv.test/".ljust(size, "a"), sound)

    passes(add(2048))
    assert "2048" in refusal(add(2049))


def test_watermarks_toml(sound, tmp_path):
    def of(size):
        (tmp_path / "films/watermarks.toml").write_text(
            '[[programme]]\nlocator = "a.test/b"\nvp1_server = 7\n'.ljust(size)
        )
        return semcast("scan", "--offline", sound, "--acr-folder", tmp_path / "films")

    passes(semcast("acr", "add", "--db", tmp_path / "index", "--locator", "a.test/b", sound))
    (tmp_path / "films").mkdir()
    (tmp_path / "index").rename(tmp_path / "films/index")
    passes(of(4 * MIB))
    assert "4 MiB" in refusal(of(4 * MIB + 1))


def fingerprint(web, tmp_path, sound):
    """The longest that a receiver sends while it hears this."""
    bodies = []

    def note(request):
        bodies.append(request.rfile.read(int(request.headers["content-length"])))
        request.answer(status=204)

    asking(web, save(tmp_path / "heard.wav", sound), note)
    return max(bodies, key=len)


def indexed(tmp_path, *locators):
    for locator in locators:
        passes(semcast("acr", "add", "--db", tmp_path / "index", "--locator", locator, save(tmp_path / "f.wav", FILM)))
    return (tmp_path / "index").read_bytes()


def test_places_in_an_answer(start_origin, web, tmp_path):
    origin = start_origin({"index": indexed(tmp_path, *(f"tv.test/{number}" for number in range(9)))})
    options = {"content": fingerprint(web, tmp_path, FILM), "headers": {"accept": "application/json"}}
    assert len(origin.viewer.post("/v1/recognise", **options).json()["found"]) == 8


def test_activations_in_an_answer(start_origin, web, tmp_path):
    cues = "time,event\nlive,goal\n" + "".join(f"{7 + number / 1000},e{number}\n" for number in range(101))
    origin = start_origin({"index": indexed(tmp_path, "tv.test/film"), "film.csv": cues})
    heard, operator = fingerprint(web, tmp_path, FILM), Caller(origin.host, origin.token)
    assert len(origin.viewer.post("/v1/recognise", content=heard).text.split()) == 1 + 100
    for _ in range(101):
        assert operator("POST /v1/cues", {"data": {"event": "goal"}}) == 200
    assert len(origin.viewer.post("/v1/recognise", content=heard).text.split()) == 1 + 100 + 100


def test_fingerprints_that_wait(start_origin, web, tmp_path):
    origin, heard = start_origin({"index": indexed(tmp_path, "tv.test/film")}), fingerprint(web, tmp_path, FILM)
    head = f"POST /v1/recognise HTTP/1.1\r\nHost: {origin.host}\r\nContent-Length: {len(heard)}\r\n\r\n".encode()

    def statuses(count):
        with contextlib.ExitStack() as stack:
            peers = [stack.enter_context(dial(origin.host)) for _ in range(count)]
            # It is stopped meanwhile, so that all come at once.
            origin.process.send_signal(signal.SIGSTOP)
            for peer in peers:
                peer.sendall(head + heard)
            origin.process.send_signal(signal.SIGCONT)
            return Counter(peer.recv(12)[-3:] for peer in peers)

    assert statuses(256) == {b"200": 256}
    past = statuses(900)
    assert past[b"200"] >= 256 and past[b"503"] == 900 - past[b"200"] > 0


def test_a_pictures_greatest_width(tmp_path):
    def of(width):
        ffmpeg("-f", "lavfi", "-i", f"color=s={width}x16:d=0.2", "-c:v", "ffv1", tmp_path / "a.mkv")
        return semcast("scan", "--offline", "--watermark", tmp_path / "a.mkv")

    passes(of(32_000))
    assert "32,000" in refusal(of(32_768))


def test_a_programmes_length(tmp_path):
    """Silence, in a file that is mostly a hole."""
    path = save(tmp_path / "a.wav", b"")
    with path.open("r+b") as file:
        file.seek(40)
        file.write(b"\xff" * 4)
        file.truncate(44 + 2 * RATE * (24 * 3600 + 10))
    command = [BINARY, "acr", "add", "--db", tmp_path / "index", "--locator", "tv.test/a", path]
    assert "24h" in refusal(subprocess.run(command, env=ENV, capture_output=True, text=True))
