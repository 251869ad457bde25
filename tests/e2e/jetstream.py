"""Real NATS servers, alone or as a cluster. `NATS_SERVER` names another program than the installed one."""

import base64
import json
import os
import shutil
import socket

import httpx
import pytest
from harness import PATIENCE, until
from peer import Peer, free_port

SEARCH_PATH = os.environ["PATH"] + ":/usr/sbin:/usr/local/sbin"
NATS_SERVER = shutil.which(os.environ.get("NATS_SERVER", "nats-server"), path=SEARCH_PATH)
either_journal = pytest.mark.parametrize("journal", ["embedded", "nats"])
# Clusters of old and current servers treat racing writes differently.
either_server = pytest.mark.parametrize("nats_release", ["system", "current"])


class Nats(Peer):
    def __init__(self, folder, *options, program=NATS_SERVER):
        if not program:
            pytest.skip("nats-server is not installed")
        self.port, self.monitor = free_port(), free_port()
        self.url = f"nats://127.0.0.1:{self.port}"
        own = ["--addr", "127.0.0.1", "--port", self.port, "--http_port", self.monitor, "--name", folder.name]
        super().__init__(
            folder, [os.path.abspath(program), *own, "--jetstream", "--store_dir", ".", *options], "Server is ready"
        )

    def kill(self):
        self.process.kill()
        self.process.wait()

    def report(self):
        return httpx.get(f"http://127.0.0.1:{self.monitor}/jsz?accounts=true&streams=true", trust_env=False).json()

    def stream(self, name="semcast_events"):
        streams = (
            one for account in self.report().get("account_details", []) for one in account.get("stream_detail", [])
        )
        return next((one for one in streams if one["name"] == name), {})

    def leads(self, stream="semcast_events"):
        return self.stream(stream).get("cluster", {}).get("leader") == self.folder.name

    def request(self, subject, payload=b"", headers=None):
        """The JSON answer to one message, as any client of NATS could send it."""
        lines = "".join(f"{name}: {value}\r\n" for name, value in (headers or {}).items())
        head = f"NATS/1.0\r\n{lines}\r\n".encode()
        with socket.create_connection(("127.0.0.1", self.port), PATIENCE) as link, link.makefile("rwb") as wire:
            wire.write(b'CONNECT {"verbose":false,"headers":true}\r\nSUB answer 1\r\n')
            wire.write(f"HPUB {subject} answer {len(head)} {len(head + payload)}\r\n".encode())
            wire.write(head + payload + b"\r\n")
            wire.flush()
            next(line for line in wire if line.startswith(b"MSG "))
            return json.loads(wire.readline())

    def call(self, method, **body):
        answer = self.request(f"$JS.API.{method}", json.dumps(body).encode())
        assert "error" not in answer, answer
        return answer

    def message(self, sequence, stream="semcast_events"):
        """A stored message, as the arguments of a `request` that writes it again."""
        stored = self.call(f"STREAM.MSG.GET.{stream}", seq=sequence)["message"]
        lines = base64.b64decode(stored["hdrs"]).decode().strip().split("\r\n")[1:]
        headers = dict(line.split(": ", 1) for line in lines if not line.startswith("Nats-Expected"))
        return stored["subject"], base64.b64decode(stored.get("data", "")), headers


def three_nodes(make):
    """`make` takes a server's options, and starts it."""
    routes = [f"nats://127.0.0.1:{free_port()}" for _ in range(3)]
    nodes = [make("--cluster_name", "test", "--cluster", route, "--routes", ",".join(routes)) for route in routes]
    until(lambda: all(node.report().get("meta_cluster", {}).get("leader") for node in nodes))
    return nodes
