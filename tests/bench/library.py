"""Measures what a library of 100,000 files costs: the time to index it, memory, and the delay of other events.

Run it from the repository's root, as `python3 -m tests.bench.library`.
"""

import argparse
import json
import re
import secrets
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

FILES = 100_000
PATIENCE = 300
GOAL = {"private_data": {"is_transposable": True, "sEM": {"event": "goal"}}}
SHEET = "time,event\n10,thunder\n5000,credits\n"


class Gateway:
    def __init__(self, pid: int, address: str, token: str) -> None:
        self.pid, self.token = pid, token
        self.http = HTTPConnection(address.removeprefix("http://"), timeout=PATIENCE)

    def ask(self, path: str, body: object = None) -> Any:
        method, text = ("GET", None) if body is None else ("POST", json.dumps(body))
        self.http.request(method, path, text, {"authorization": f"Bearer {self.token}"})
        return json.load(self.http.getresponse())

    def goal(self) -> float:
        """Milliseconds until a message is converted and stored."""
        time.sleep(0.005)
        start = time.perf_counter()
        self.ask("/v1/messages", GOAL)
        return (time.perf_counter() - start) * 1000

    def peak_megabytes(self) -> float:
        return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{self.pid}/status").read_text())[0]) * 1024 / 1e6


@contextmanager
def serving(binary: str, folder: Path, *options: str) -> Iterator[tuple[Gateway, Path]]:
    """Also gives the gateway's log."""
    data = folder / secrets.token_hex(4)
    command = [binary, "serve", "--listen", "127.0.0.1:0", "--no-discovery", "--data-dir", str(data), *options]
    with data.with_suffix(".log").open("wb") as log, subprocess.Popen(command, stderr=log) as process:
        try:
            while not (data / "address").exists():
                if process.poll() is not None:
                    raise SystemExit("the gateway did not start")
                time.sleep(0.005)
            address, token = ((data / name).read_text().strip() for name in ("address", "owner-token"))
            gateway = Gateway(process.pid, address, token)
            with closing(gateway.http):
                yield gateway, data.with_suffix(".log")
        finally:
            process.terminate()


def shelve(library: Path, in_a_folder: int) -> None:
    """Half of the files are films, and half are their sheets."""
    for number in range(FILES // 2):
        name = f"The Long Name of Film Number {number} ({1950 + number % 70})"
        folder = library / f"{name} {{tmdb-{number}}}" if in_a_folder == 1 else library / str(number // in_a_folder)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{name} 1080p.mkv").touch()
        (folder / f"{name} 1080p.csv").write_text(SHEET)


def spread(times: list[float]) -> str:
    return f"{statistics.median(times):.1f}, {statistics.quantiles(times, n=100)[-1]:.1f} ms"


def measure(binary: str, folder: Path, in_a_folder: int, alone: float) -> str:
    library = folder / f"library-{in_a_folder}"
    shelve(library, in_a_folder)
    start = time.monotonic()
    with serving(binary, folder, "--library", str(library)) as (gateway, log):
        goals = []
        while "the library is indexed" not in log.read_text() and time.monotonic() < start + PATIENCE:
            goals.append(gateway.goal())
        indexed = time.monotonic()
        gateway.ask("/v1/playback", {"state": "playing", "position": 0, "title": "The Long Name of Film Number 43210"})
        while not any(one["moments"] for one in gateway.ask("/v1/players")):
            if time.monotonic() > indexed + PATIENCE:
                raise SystemExit("the film was never found")
            time.sleep(0.002)
        found = time.monotonic()
        # Later passes over the folder count towards the peak too.
        for _ in range(1000):
            gateway.goal()
        told = gateway.ask("/v1/library")[0]
        if told["films"] + told["sheets"] != FILES:
            raise SystemExit(f"the index is not whole: {told}")
        memory = gateway.peak_megabytes() - alone
    return f"{indexed - start:.1f} s | {memory:.0f} MB | {spread(goals)} | {(found - indexed) * 1000:.0f} ms"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", default="target/release/semcast")
    binary = parser.parse_args().binary
    with tempfile.TemporaryDirectory() as name:
        with serving(binary, Path(name)) as (gateway, _):
            goals, alone = [gateway.goal() for _ in range(1000)], gateway.peak_megabytes()
        print("| Library | Indexed in | More memory at the peak | A goal meanwhile | Found by title in |")
        print(f"| none | | | {spread(goals)} | |")
        for label, in_a_folder in (("a folder for each film", 1), ("all in one folder", FILES)):
            print(f"| {label} | {measure(binary, Path(name), in_a_folder, alone)} |", flush=True)


if __name__ == "__main__":
    main()
