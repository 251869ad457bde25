"""Runs the real binary, and checks all that it says against the published schemas."""

import contextlib
import json
import os
import re
import subprocess
import time
from pathlib import Path

import httpx
import yaml
from cloudevents.core.formats.json import JSONFormat
from cloudevents.core.v1.event import CloudEvent
from jsonschema import Draft202012Validator
from prometheus_client.parser import text_string_to_metric_families
from referencing import Registry
from referencing.jsonschema import DRAFT202012
from websockets.sync.client import connect

ROOT = Path(__file__).resolve().parents[2]
BINARY = os.environ.get("SEMCAST_BIN", str(ROOT / "target/debug/semcast"))
PATIENCE = 30
ENV = {key: value for key, value in os.environ.items() if not key.startswith("SEMCAST_")}
OPENAPI = yaml.safe_load((ROOT / "schemas/openapi.yaml").read_text())
SCHEMAS = Registry().with_resources(
    (path.name, DRAFT202012.create_resource(json.loads(path.read_text()))) for path in ROOT.glob("schemas/*.json")
)


def validate(value, schema):
    Draft202012Validator({"$ref": schema} if isinstance(schema, str) else schema, registry=SCHEMAS).validate(value)
    return value


def event_of(text):
    assert JSONFormat().read(CloudEvent, text).get_id() == json.loads(text)["id"]
    return validate(json.loads(text), "event.schema.json")


def check_against_openapi(answer):
    fits = (one for one in OPENAPI["paths"] if re.fullmatch(re.sub("{.*?}", "[^/]+", one), answer.request.url.path))
    path = next(fits, None)
    operation = OPENAPI["paths"].get(path, {}).get(answer.request.method.lower())
    kind = answer.headers.get("content-type", "").split(";")[0]
    if operation is None or not kind.endswith("json"):
        return
    described = operation["responses"].get(str(answer.status_code)) or operation["responses"]["default"]
    if "$ref" in described:
        described = OPENAPI["components"]["responses"][described["$ref"].split("/")[-1]]
    validate(json.loads(answer.read()), described["content"][kind]["schema"])


def until(condition, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return result


def semcast(*arguments, stdin=b"", env=None):
    command = [BINARY, *map(str, arguments)]
    done = subprocess.run(command, input=stdin, capture_output=True, timeout=2 * PATIENCE, env=ENV | (env or {}))
    done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
    return done


def scan(source, *options):
    """The events and the summary of a path, or of bytes on standard input."""
    piped = isinstance(source, bytes)
    done = semcast("scan", "--offline", *options, "-" if piped else source, stdin=source if piped else b"")
    assert done.returncode == 0, done.stderr
    return [event_of(line) for line in done.stdout.splitlines()], done.stderr


def inline(subject="goal", **data):
    return {"is_transposable": True, "sEM": {"event": subject, **data}}


def internal(url, name="show.js", **fields):
    source = {"sEM_source_type": "internal", "sEM_source_file_name": name, "sEM_source_url": url}
    return {"is_transposable": True, **source, **fields}


def external(url):
    return {"is_transposable": True, "sEM_source_type": "external", "sEM_source_url": url}


class Gateway:
    """`launcher` is a command to run it under. `files` is its folder as seen from here, if that is another path."""

    def __init__(self, folder, *options, launcher=(), files=None):
        self.folder, self.options, self.listen = folder, list(map(str, options)), "127.0.0.1:0"
        self.log_path = folder.with_suffix(".log")
        self.sockets, self.launcher = contextlib.ExitStack(), launcher
        self.files = files or folder
        self.start()

    def start(self):
        address = self.files / "address"
        address.unlink(missing_ok=True)
        command = [
            *self.launcher,
            BINARY,
            "serve",
            "--listen",
            self.listen,
            "--data-dir",
            self.folder,
            "--no-discovery",
        ]
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(command + self.options, stdin=subprocess.DEVNULL, stderr=log, env=ENV)
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self.kill)
            until(lambda: address.exists() or self.process.poll() is not None)
            on_failure.pop_all()
        assert self.process.poll() is None, self.log()
        self.url = address.read_text().strip()
        self.listen = self.url.removeprefix("http://")
        self.token = (self.files / "owner-token").read_text().strip()
        self.http = self.client(self.token)

    def client(self, token):
        headers = {"authorization": f"Bearer {token}"} if token else {}
        hooks = {"response": [check_against_openapi]}
        return httpx.Client(
            base_url=self.url, headers=headers, timeout=PATIENCE, event_hooks=hooks, trust_env=False, verify=False
        )

    def kill(self):
        self.process.kill()
        self.process.wait()

    def restart(self):
        self.kill()
        self.start()

    def close(self):
        self.kill()
        self.sockets.close()

    def log(self):
        return self.log_path.read_text()

    def run(self, *arguments, **options):
        return semcast(*arguments, "--data-dir", self.folder, **options)

    def send(self, private_data):
        answer = self.http.post("/v1/messages", json={"private_data": private_data})
        assert answer.status_code == 200, answer.text
        return event_of(answer.text)

    def pair(self, role="device", name="phone"):
        code = self.http.post("/v1/pairing-codes", json={"role": role}).json()["code"]
        return self.client(None).post("/v1/pair", json={"code": code, "name": name}).json()

    def devices(self):
        return self.http.get("/v1/devices").json()

    def degraded(self):
        """The problem of each part that has one."""
        return {one["part"]: one["problem"] for one in self.http.get("/v1/health").json()["degraded"]}

    def socket(self, path, token=None, **options):
        headers = {"authorization": f"Bearer {token or self.token}"}
        url = self.url.replace("http", "ws", 1) + path
        socket = connect(url, additional_headers=headers, proxy=None, close_timeout=0.1, **options)
        return self.sockets.enter_context(socket)

    def events(self, query="", token=None):
        return Listener(self.socket(f"/v1/events?{query}", token))

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        samples = (sample for family in families for sample in family.samples)
        return sum(one.value for one in samples if one.name == name and labels.items() <= one.labels.items())


class Listener:
    def __init__(self, socket):
        self.socket = socket

    def next(self):
        return event_of(self.socket.recv(PATIENCE))

    def take(self, count):
        return [self.next() for _ in range(count)]

    def through(self, is_last):
        events = [self.next()]
        while not is_last(events[-1]):
            events.append(self.next())
        return events
