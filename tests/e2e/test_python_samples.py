"""The robot and the kitchen timer, run as their READMEs say."""

import json
import random
import re
import runpy
import subprocess
import sys

import pytest
from harness import BINARY, ENV, PATIENCE, ROOT, inline, until

SDK = {"PYTHONPATH": str(ROOT / "sdk/python/src"), "PYTHONUTF8": "1"}
ROBOT, TIMER = ROOT / "sample-apps/robot/robot.py", ROOT / "sample-apps/kitchen-timer/kitchen_timer.py"
DEMO = {"SEMCAST_ADMIN_TOKEN": "demo"}


@pytest.fixture
def start(tmp_path):
    """Starts a program, and gives a function that waits for a pattern in its output."""
    started = []

    def start(*command, env):
        path = tmp_path / f"output{len(started)}"
        with path.open("w") as output:
            started.append(subprocess.Popen(command, env=ENV | env, cwd=tmp_path, stdout=output, stderr=output))

        def says(pattern):
            try:
                return until(lambda: re.search(pattern, path.read_text("utf-8", "replace"), re.S), 3 * PATIENCE)
            except AssertionError:
                pytest.fail(f"no {pattern!r} in:\n{path.read_text()}")

        return says

    yield start
    for process in started:
        process.terminate()
        process.wait()


def test_the_demo_discovers_the_robot_and_it_cheers(lan, start):
    hub, owner = lan.host(1), {"SEMCAST_URL": "http://127.0.0.1:8244", "SEMCAST_TOKEN": "demo"}
    robot_says = start(*lan.host(2), sys.executable, ROBOT, env=SDK)
    robot_says("semcast devices approve 'Robot'")
    start(*hub, BINARY, "demo", "--lan", "--listen", "0.0.0.0:8244", "--loop", env=DEMO)("is watching")
    until(lambda: "Robot" in lan.run(hub, BINARY, "devices", env=owner))
    lan.run(hub, BINARY, "devices", "approve", "Robot", env=owner)
    robot_says(r"GOAL! .+ makes it \d-\d!")


def test_the_robot_answers_the_tv_and_waits_again_when_revoked(gateway, start):
    says = start(sys.executable, ROBOT, "--local", "--port", "0", env=SDK)
    assert gateway.run("devices", "add", says(r"devices add (\S+)\n")[1]).returncode == 0
    until(lambda: gateway.devices()[0]["connected"])
    tv = gateway.socket("/v1/tv")
    gateway.send(inline(athlete="Nine\x1b", score={"home": 1, "away": 0}))
    says("GOAL! Nine makes it 1-0!")
    assert json.loads(tv.recv(PATIENCE))["data"] == {"cheer": "goal"}
    gateway.run("devices", "revoke", "Robot")
    says("GOAL.*Let me in")


def test_the_timer_follows_the_cooking_demo(start):
    demo_says = start(BINARY, "demo", "cooking", "--listen", "127.0.0.1:0", "--loop", env=DEMO)
    url = demo_says(r"(http://127\.0\.0\.1:\d+)\D")[1]
    says = start(sys.executable, TIMER, env=SDK | {"SEMCAST_URL": url, "SEMCAST_TOKEN": "demo"})
    for pattern in "Step: ", r"Preheat the oven to \d+", r"Timer: ([^\n]+), \d+:\d\d\n.*Ding! \1", "Done: ":
        says(pattern)


def test_timers_run_side_by_side_and_across_a_restart(gateway, start):
    paired = gateway.pair()
    says = start(sys.executable, TIMER, env=SDK | {"SEMCAST_URL": gateway.url, "SEMCAST_TOKEN": paired["token"]})
    says("Waiting")
    gateway.send(inline("timer", name="Bake", timeRequired="PT1H30M"))
    says("Timer: Bake, 90:00")
    gateway.restart()
    gateway.send(inline("timer", name="Rest", timeRequired="a while"))
    gateway.send(inline("timer", name="Stir", timeRequired="PT0.1S"))
    assert "Ding! Bake" not in says("own timer for Rest.*Ding! Stir").string
    gateway.run("devices", "revoke", paired["id"])
    says("pair again")


def test_durations_are_read(monkeypatch):
    monkeypatch.syspath_prepend(SDK["PYTHONPATH"])
    seconds_of, rng = runpy.run_path(TIMER)["seconds_of"], random.Random(1)
    for _ in range(1000):
        parts = [(rng.randrange(100), *unit) for unit in [("H", 3600), ("M", 60), ("S", 1)] if rng.random() < 0.6]
        days, clock = rng.randrange(3), "".join(f"{count}{letter}" for count, letter, _ in parts)
        text = "P" + (f"{days}D" if days or not clock else "") + (clock and f"T{clock}")
        assert seconds_of(text) == 86400 * days + sum(count * unit for count, _, unit in parts), text
        assert (seconds_of("".join(rng.choices("PTDHMS019.,-", k=rng.randrange(7)))) or 0) >= 0
    assert seconds_of("PT1,5M") == 90
    assert {seconds_of(text) for text in ["", "P", "PT", "P1DT", "P1M", "PT-5S", "PT5", "PT5S\n"]} == {None}
