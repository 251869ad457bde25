"""Another project's program, run on loopback with its output in a file."""

import contextlib
import itertools
import os
import socket
import subprocess

import pytest
from harness import PATIENCE, ROOT, until

# Below the ports that the system hands out, and apart for each process of a run, so that none is taken before its use.
WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
PORTS = itertools.cycle(range(20_000 + WORKER % 12 * 1000, 21_000 + WORKER % 12 * 1000))


def free_port():
    for port in itertools.islice(PORTS, 1000):
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("no port is free")


def installed(name, program):
    path = ROOT / "target/peers" / name / program
    if not path.exists():
        pytest.skip(f"{name} is not installed: run tests/peers/install {name}")
    return path


class Peer:
    """`ready` is what the program prints once it serves. The log holds all of its runs."""

    def __init__(self, folder, command, ready, patience=PATIENCE, env=None):
        self.folder, self.command, self.ready, self.patience = folder, list(map(str, command)), ready, patience
        # Nothing else is inherited, so that no proxy setting leads off the machine.
        self.env = {"PATH": os.environ["PATH"], "HOME": str(folder), "LANG": "C.UTF-8"} | (env or {})
        self.log_path, self.process = folder / "output.log", None
        folder.mkdir(exist_ok=True)
        self.log_path.touch()

    def start(self):
        before = self.log().count(self.ready)
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(
                self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, cwd=self.folder, env=self.env
            )
        until(lambda: self.log().count(self.ready) > before or self.process.poll() is not None, self.patience)
        assert self.process.poll() is None, self.log()
        return self

    def stop(self):
        self.process.terminate()
        self.process.wait(self.patience)

    def close(self):
        if self.process:
            self.process.kill()
            self.process.wait()
        print(self.log())

    def log(self):
        return self.log_path.read_text(errors="replace")
