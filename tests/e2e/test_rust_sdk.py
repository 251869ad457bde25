"""What the shared conformance scenarios leave out: the packed crate, a dialled device, and the goal light."""

import contextlib
import json
import os
import re
import shutil
import stat
import subprocess
import tarfile
from pathlib import Path

from harness import BINARY, ENV, ROOT, inline, until
from test_discovery import Hub

BUILT = Path(BINARY).parent


@contextlib.contextmanager
def running(*command, **env):
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=ENV | env) as process:
        try:
            yield process
        finally:
            process.kill()


def test_the_packed_crate_runs_its_readme_example(gateway, tmp_path):
    cargo = {"check": True, "env": os.environ | {"CARGO_TARGET_DIR": str(BUILT.parent)}}
    subprocess.run(["cargo", "package", "-q", "-p", "semcast-sdk", "--no-verify", "--allow-dirty"], cwd=ROOT, **cargo)
    with tarfile.open(max(BUILT.parent.glob("package/semcast-sdk-*.crate"), key=os.path.getmtime)) as packed:
        packed.extractall(tmp_path, filter="data")
    (crate,), app = tmp_path.glob("semcast-sdk-*"), tmp_path / "app"
    (app / "src").mkdir(parents=True)
    (app / "src/main.rs").write_text(re.search(r"```rust.*?\n(.*?)```", (crate / "README.md").read_text(), re.S)[1])
    (app / "Cargo.toml").write_text(f"""
        package = {{ name = "readme-example", edition = "2024" }}
        dependencies = {{ semcast-sdk.path = "{crate}", tokio = {{ version = "1", features = ["rt", "macros"] }} }}
        profile.dev.debug = "line-tables-only"
    """)
    shutil.copy(ROOT / "Cargo.lock", app)
    subprocess.run(["cargo", "build", "-q", "--offline"], cwd=app, **cargo)
    with running(
        BUILT.parent / "debug/readme-example", SEMCAST_URL=gateway.url, SEMCAST_TOKEN=gateway.token
    ) as example:
        until(lambda: gateway.metric("semcast_listeners"))
        gateway.send(inline("foul")), gateway.send(inline("goal"))
        assert example.stdout.readline() == 'Goal! {"event":"goal"}\n'


def test_an_endpoint_gets_each_event_once_across_its_restart_and_keeps_to_its_gateway(gateway, serve, tmp_path):
    program, tv = [BUILT / "examples/device", tmp_path / "device.json"], gateway.socket("/v1/tv")
    with running(*program, "127.0.0.1:0") as device:
        url = device.stdout.readline().strip()
        assert gateway.http.post("/v1/devices", json={"url": url}).json()["connected"]
        assert serve().http.post("/v1/devices", json={"url": url}).status_code == 502
        assert gateway.send(inline()) == json.loads(device.stdout.readline())
        assert json.loads(tv.recv(10))["name"] == "Rust device"
    missed = gateway.send(inline("missed"))
    with running(*program, url.split("/")[2]) as device:
        device.stdout.readline()
        assert json.loads(device.stdout.readline()) == missed | {"replayed": True}
        assert stat.S_IMODE((tmp_path / "device.json").stat().st_mode) == 0o600
        gateway.run("devices", "revoke", "Rust device")
        assert device.wait(10) == 1 and json.loads((tmp_path / "device.json").read_text())["secret"] is None


def test_an_endpoint_is_discovered(lan, tmp_path):
    hub = Hub(lan, tmp_path)
    device = lan.start(lan.host(2), BUILT / "examples/device", tmp_path / "device.json", stdout=subprocess.PIPE)
    until(lambda: any("10.44.0.2" in one["url"] for one in hub.ask("devices")))
    assert hub.ask("devices", "approve", "Rust device")[0]["connected"]
    device.stdout.readline()
    assert hub.send("goal") == json.loads(device.stdout.readline())


def test_the_goal_light_flashes_a_lamp_for_the_demos_goal_and_puts_it_back(web):
    resting, told = {"on": False, "bri": 40, "seg": [{"id": 0, "fx": 0, "col": [[255, 160, 0]]}]}, []

    def wled(request):
        if request.command == "POST":
            told.append(json.loads(request.rfile.read(int(request.headers["content-length"]))))
        request.answer(json.dumps(resting))

    web.add("/json/state", wled)
    with running(BINARY, "demo", "--loop", SEMCAST_ADMIN_TOKEN="demo") as demo:
        url = re.search(r"http://[\d.:]+", demo.stderr.readline())[0]
        with running(BUILT / "goal-light", web.host, SEMCAST_URL=url, SEMCAST_TOKEN="demo") as light:
            assert light.stdout.readline().startswith("GOAL! ")
            until(lambda: len(told) == 2)
        demo.terminate()
        demo.wait()
    assert (told[0]["on"], told[0]["seg"][0]["col"], told[1]) == (True, [[0, 255, 0]], resting)
