"""Live cues of a real origin, into a stream that is running."""

import subprocess

import pytest
from harness import BINARY, ENV, semcast
from peer import free_port

pytest_plugins = ["origin"]
SHEET = "time,event,player\n0.5,kick_off,\nlive,goal,Hanako\n"


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    path = tmp_path_factory.mktemp("film") / "plain.ts"
    options = "-v error -nostdin -f lavfi -i color=s=64x36 -t 120 -c:v libx264 -preset ultrafast"
    subprocess.run(["ffmpeg", *options.split(), path], check=True)
    return path


def arguments(origin, carrier):
    url = f"{origin.url}/m.js"
    return [
        "mux",
        "--cues",
        origin.folder / "m.csv",
        "--carrier",
        carrier,
        "--definition-url",
        url,
        "--live",
        origin.url,
    ]


@pytest.mark.parametrize("carrier", ["arib-npt", "dvb", "id3", "trigger"])
def test_each_live_cue_arrives_once_even_across_a_restart_of_the_origin(start_origin, serve, film, tmp_path, carrier):
    origin, air = start_origin({"m.csv": SHEET}), f"udp://127.0.0.1:{free_port()}"
    listener = serve("--source", air, "--offline", "--allow-host", origin.host).events("type=tv.sem,tv.message")
    env = ENV | {"SEMCAST_ORIGIN_TOKEN": origin.token}
    process = subprocess.Popen([BINARY, *arguments(origin, carrier), film, air], env=env, cwd=tmp_path)
    try:
        assert listener.next()["subject"] == "kick_off"
        goal, news = {"event": "goal", "player": "Hanako"}, {"event": "news", "text": "Storm " * 60}
        origin.send(goal)
        assert listener.next()["data"] == goal
        origin.restart()
        for data in (goal, news):
            origin.send(data)
        assert [event["data"] for event in listener.take(2)] == [goal, news]
    finally:
        process.kill()
        process.wait()


def test_a_wrong_token_is_said_at_once(start_origin, film, tmp_path):
    origin = start_origin({"m.csv": SHEET})
    done = semcast(*arguments(origin, "arib"), film, tmp_path / "out.ts", env={"SEMCAST_ORIGIN_TOKEN": "wrong"})
    assert done.returncode == 1 and "401" in done.stderr
    assert not (tmp_path / "m.js").exists()
