"""Talks to one SDK's driver, by the protocol in README.md."""

import json
import queue
import subprocess
import sys
import threading
from pathlib import Path

from harness import BINARY, ENV, PATIENCE, ROOT

COMMANDS = {
    "python": [sys.executable, ROOT / "tests/conformance/python_driver.py"],
    "js": ["node", ROOT / "sdk/js/test/driver.mjs"],
    "rust": [Path(BINARY).parent / "examples/conformance"],
}
OK = {"ok": None}


class Driver:
    def __init__(self, sdk):
        env = ENV | {"PYTHONPATH": str(ROOT / "sdk/python/src")}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(COMMANDS[sdk], env=env, encoding="utf-8", **pipes)
        self.answers, self.unasked = queue.Queue(), queue.Queue()
        threading.Thread(target=self.read, daemon=True).start()

    def read(self):
        try:
            for line in map(json.loads, self.process.stdout):
                (self.answers if line.keys() & {"ok", "error"} else self.unasked).put(line)
        finally:
            for lines in self.answers, self.unasked:
                lines.put({"the driver ended": True})

    def ask(self, do, **fields):
        print(json.dumps({"do": do, **fields}), file=self.process.stdin, flush=True)
        return self.answers.get(timeout=PATIENCE)

    def connect(self, url, token):
        answer = self.ask("connect", url=url, token=token)
        assert answer == OK, answer
        return self

    def try_subscribe(self, **options):
        usual = {"type": [], "subject": [], "source": [], "after": None, "replayed": False, "quiet_ms": 20_000}
        return self.ask("subscribe", **usual | options)

    def subscribe(self, **options):
        answer = self.try_subscribe(**options)
        assert answer == OK, answer
        return self

    def next(self):
        return self.unasked.get(timeout=PATIENCE)

    def event(self):
        line = self.next()
        assert "event" in line, line
        return line["event"]

    def ids(self, count):
        return [self.event()["id"] for _ in range(count)]

    def close(self):
        self.process.kill()
        self.process.wait()
