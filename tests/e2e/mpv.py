"""Real mpv, worked through its own socket."""

import json
import os
import socket
import subprocess
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

PATIENCE = 30


class Mpv:
    """It shows its picture on the desktop that `env` names, or nowhere."""

    def __init__(self, folder: Path, env: Mapping[str, str] | None = None) -> None:
        folder.mkdir(exist_ok=True)
        self.folder, self.path = folder, folder / "socket"
        self.input = f"mpv:{self.path}"
        self.env = {"PATH": os.environ["PATH"], "HOME": str(folder), **(env or {})}
        self.outputs = "--vo=x11 --ao=pulse --fullscreen --geometry=100%x100%" if env else "--vo=null --ao=null"
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        command = f"mpv --no-config --idle --quiet --no-osc --osd-level=0 --ytdl=no {self.outputs}".split()
        with (self.folder / "output.log").open("ab") as log:
            self.process = subprocess.Popen(
                [*command, f"--input-ipc-server={self.path}"],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self.env,
            )
        deadline = time.monotonic() + PATIENCE
        while True:
            try:
                self.call("get_version")
                return
            except (FileNotFoundError, ConnectionRefusedError):
                assert self.process.poll() is None and time.monotonic() < deadline, "mpv did not start"
                time.sleep(0.02)

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()

    def call(self, *command: object) -> Any:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(PATIENCE)
            connection.connect(str(self.path))
            connection.sendall(json.dumps({"command": command}).encode() + b"\n")
            with connection.makefile("rb") as lines:
                answer = next(one for one in map(json.loads, lines) if "event" not in one)
        assert answer["error"] == "success", (command, answer)
        return answer.get("data")

    def open(self, film: Path, at: float = 0) -> None:
        self.call("set_property", "start", str(at))
        self.call("loadfile", str(film))

    def pause(self) -> None:
        self.call("set_property", "pause", True)

    def resume(self) -> None:
        self.call("set_property", "pause", False)

    def seek(self, seconds: float) -> None:
        self.call("seek", seconds, "absolute+exact")

    def next_chapter(self) -> None:
        self.call("add", "chapter", 1)

    def set_rate(self, rate: int) -> None:
        self.call("set_property", "speed", rate)

    def stop(self) -> None:
        self.call("stop")
