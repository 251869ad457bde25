"""Any other player, which reports on `POST /v1/playback` or on `/v1/tv`."""

import json
import signal

import pytest
from harness import PATIENCE, until
from peer import free_port

KINDS = "type=tv.playback,tv.sem,tv.break"
FILE = "smb://me:secret@nas/Films/SF/Alien.mkv"


@pytest.fixture
def shelf(tmp_path):
    folder = tmp_path / "films"
    (folder / "SF").mkdir(parents=True)
    (folder / "SF/Alien.csv").write_text("time,event\n0.3,bang\n1000,boom\n5000,credits\n")
    (folder / "SF/Alien.edl").write_text("2000 3000 3\n")
    (folder / "SF/Alien.txt").write_text("00:33:20.000,HIGH\n00:50:00.000,OFF\n")
    return folder


def report(http, state, position=None, **more):
    answer = http.post("/v1/playback", json={"state": state, "position": position, **more})
    assert answer.status_code == 202, answer.text
    return answer.json()["warnings"]


def said(events):
    return [event["data"].get("level") or event.get("subject") or event["data"]["state"] for event in events]


def now(gateway, source="api"):
    return gateway.http.get("/v1/now").json()["sources"][source]["playback"]


def test_a_reported_film_gives_its_states_and_moments_and_now_follows_a_seek(serve, shelf):
    gateway = serve("--library", shelf)
    events = gateway.events(KINDS)
    assert report(gateway.http, "playing", 0, file=FILE, kind="film", duration=7000, ids={"IMDb": "tt0078748"}) == []
    playing, bang = events.take(2)
    assert (playing["source"], bang["subject"]) == ("/sources/api", "bang")
    assert playing["data"] | {"position": 0} == {
        "state": "playing",
        "title": "Alien",
        "series": None,
        "kind": "film",
        "position": 0,
        "duration": 7000,
        "rate": None,
        "ids": {"imdb": "tt0078748"},
    }
    report(gateway.http, "playing", 2500)
    assert said(events.take(2)) == ["start", "HIGH"]
    assert 2500 <= now(gateway)["position"] < 2500 + PATIENCE
    report(gateway.http, "paused", 2600)
    assert said(events.take(2)) == ["paused", "OFF"] and now(gateway)["position"] == 2600
    report(gateway.http, "playing", 6000)
    assert said(events.take(3)) == ["playing", "end", "credits"]
    report(gateway.http, "stopped")
    assert said([events.next()]) == ["stopped"] and now(gateway)["state"] == "stopped"
    assert "secret" not in gateway.log() + gateway.http.get("/v1/players").text


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_a_gateway_that_ends_in_mid_film_leaves_nothing_on(serve, shelf, how):
    gateway = serve("--library", shelf)
    events = gateway.events(KINDS)
    report(gateway.http, "playing", 2500, file=FILE)
    last = events.take(3)[-1]["sequence"]
    gateway.process.send_signal(how)
    gateway.process.wait()
    gateway.start()
    assert sorted(said(gateway.events(f"{KINDS}&after={last}").take(3))) == ["OFF", "end", "stopped"]


def test_a_device_reaches_the_library_only_once_the_owner_allows_it(serve, shelf):
    gateway = serve("--library", shelf)
    tv, phone = gateway.pair("tv", "box"), gateway.pair()
    assert gateway.client(phone["token"]).post("/v1/playback", json={"state": "playing"}).status_code == 403
    assert gateway.http.patch(f"/v1/devices/{phone['id']}", json={"library": True}).status_code == 400
    events = gateway.events(KINDS)
    for named in ({"file": FILE}, {"title": "Alien"}):
        assert "--library true" in report(gateway.client(tv["token"]), "playing", 6000, **named)[0]
    report(gateway.client(tv["token"]), "paused", 6000)
    assert said(events.take(2)) == ["playing", "paused"]

    assert gateway.run("devices", "set", "box", "--library", "true").returncode == 0
    gateway.restart()
    events = gateway.events(KINDS)
    assert report(gateway.client(tv["token"]), "playing", 6000, file=FILE) == []
    assert said(events.take(2)) == ["playing", "credits"]


def test_a_report_cannot_steer_a_player_and_a_bad_one_is_refused_with_its_cause(serve):
    gateway = serve("--source", f"lounge=kodi://127.0.0.1:{free_port()}")
    for body, status, cause in [
        ({"state": "playing", "position": 1, "source": "lounge"}, 409, "a player of its own"),
        ({"state": "playing", "position": 1, "source": "attic"}, 404, "no such source"),
        ({"state": "dancing", "position": 1}, 400, "dancing"),
        ({"position": 1}, 400, "state"),
        ({"state": "playing", "position": -1}, 400, "position"),
        ({"state": "playing", "position": 1, "rate": 99}, 400, "rate"),
        ({"state": "playing", "position": 1, "duration": -5}, 400, "duration"),
    ]:
        answer = gateway.http.post("/v1/playback", json=body)
        assert (answer.status_code, cause in answer.json()["detail"]) == (status, True), body
    assert "no position" in report(gateway.http, "playing")[0]


def test_the_tv_s_socket_takes_the_same_report_and_has_stopped_when_it_closes(serve, shelf):
    gateway = serve("--library", shelf)
    events, socket = gateway.events(KINDS), gateway.socket("/v1/tv")
    for frame, answer in [({"state": "playing", "position": 6000, "file": FILE}, "ack"), ({"state": "x"}, "error")]:
        socket.send(json.dumps(frame))
        assert json.loads(socket.recv(PATIENCE))["type"] == answer
    socket.close()
    heard = events.take(3)
    assert said(heard) == ["playing", "credits", "stopped"] and {one["source"] for one in heard} == {"/sources/tv"}


def test_each_room_has_its_own_player_and_a_closed_socket_stops_only_its_own(serve):
    gateway = serve("--source", "den=reports:")
    events, old = gateway.events(KINDS), gateway.socket("/v1/tv")
    old.send(json.dumps({"state": "playing", "position": 5, "title": "Up", "source": "den"}))
    assert events.next()["source"] == "/sources/den"
    report(gateway.http, "paused", 6, source="den", rate=0)
    assert said([events.next()]) == ["paused"]
    old.close()
    report(gateway.http, "playing", 0, title="News", kind="live")
    report(gateway.http, "stopped", 77)
    assert [(one["source"], one["subject"]) for one in events.take(2)] == [
        ("/sources/api", "playing"),
        ("/sources/api", "stopped"),
    ]
    assert now(gateway)["position"] == 77 and now(gateway, "den")["state"] == "paused"
    report(gateway.http, "playing", source="den")
    until(lambda: now(gateway, "den")["position"] > 6.2)


def test_a_library_from_the_config_file_is_reloaded_and_a_new_sheet_is_found_by_title(serve, shelf, tmp_path):
    config = tmp_path / "semcast.toml"
    config.write_text("")
    gateway = serve("--config", config)
    config.write_text('library = "films"\n')
    gateway.process.send_signal(signal.SIGHUP)
    until(lambda: [one for one in gateway.http.get("/v1/library").json() if one["indexed"]])
    (shelf / "SF/Up (2009).csv").write_text("time,event\n10,credits\n")
    events = gateway.events(KINDS)
    report(gateway.http, "playing", 20, title="up")
    assert said(events.take(2)) == ["playing", "credits"]
