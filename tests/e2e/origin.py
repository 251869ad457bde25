"""A running `semcast origin`. A test module gets the fixture with `pytest_plugins = ["origin"]`."""

import http.client
import subprocess

import httpx
import pytest
from harness import BINARY, ENV, PATIENCE, until


class Origin:
    def __init__(self, folder, *options, state=None, token=None):
        self.folder, self.options, self.host = folder, list(map(str, options)), "127.0.0.1:0"
        self.state, self.given, self.log_path = state or folder / ".semcast", token, folder.with_suffix(".log")
        self.options += ["--data-dir", state] if state else []
        self.start()

    def start(self):
        address = self.state / "address"
        address.unlink(missing_ok=True)
        command = [BINARY, "origin", self.folder, "--listen", self.host, *self.options]
        env = ENV | {"SEMCAST_ORIGIN_TOKEN": self.given or ""}
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=log, env=env)
        until(lambda: address.exists() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log()
        self.url = address.read_text().strip()
        self.host = self.url.removeprefix("http://")
        self.token = self.given or (self.state / "owner-token").read_text().strip()
        options = {"base_url": self.url, "timeout": PATIENCE, "trust_env": False, "verify": False}
        self.viewer = httpx.Client(**options)
        self.operator = httpx.Client(headers={"authorization": f"Bearer {self.token}"}, **options)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def restart(self):
        self.kill()
        self.start()

    def log(self):
        return self.log_path.read_text()

    def ask(self, method, path, **body):
        answer = self.operator.request(method, path, json=body)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def send(self, data=None, **more):
        return self.ask("POST", "/v1/cues", data=data, **more)

    def publish(self, **more):
        return self.ask("POST", "/v1/publish", **more)["version"]

    def programme(self, name):
        return next(one for one in self.operator.get("/v1/status").json()["programmes"] if one["name"] == name)

    def open(self, path):
        """A request whose path goes as it is written, and whose answer has yet to be asked for."""
        connection = http.client.HTTPConnection(self.host, timeout=PATIENCE)
        connection.request("GET", path)
        return connection


@pytest.fixture
def start_origin(tmp_path):
    """Serves `tmp_path / "www"`, with these files added to it."""
    started = []

    def start(files, *options, **more):
        folder = tmp_path / "www"
        folder.mkdir(exist_ok=True)
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        started.append(Origin(folder, *options, **more))
        return started[-1]

    yield start
    for origin in started:
        origin.kill()
        assert "panicked" not in origin.log()
        assert origin.token not in origin.log()
