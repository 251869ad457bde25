"""Real NATS servers, alone or as a cluster."""

import os
import shutil

import httpx
import pytest
from harness import until
from peer import Peer, free_port

NATS_SERVER = shutil.which("nats-server", path=os.environ["PATH"] + ":/usr/sbin:/usr/local/sbin")
either_journal = pytest.mark.parametrize("journal", ["embedded", "nats"])


class Nats(Peer):
    def __init__(self, folder, *options):
        if not NATS_SERVER:
            pytest.skip("nats-server is not installed")
        self.port, self.monitor = free_port(), free_port()
        self.url = f"nats://127.0.0.1:{self.port}"
        own = ["--addr", "127.0.0.1", "--port", self.port, "--http_port", self.monitor, "--name", folder.name]
        super().__init__(folder, [NATS_SERVER, *own, "--jetstream", "--store_dir", ".", *options], "Server is ready")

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


def three_nodes(make):
    """`make` takes a server's options, and starts it."""
    routes = [f"nats://127.0.0.1:{free_port()}" for _ in range(3)]
    nodes = [make("--cluster_name", "test", "--cluster", route, "--routes", ",".join(routes)) for route in routes]
    until(lambda: all(node.report().get("meta_cluster", {}).get("leader") for node in nodes))
    return nodes
