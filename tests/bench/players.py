"""Measures cues against the picture of real mpv and real Kodi, and how soon a pause is told.

Each picture of the film shows its number, which is read from the virtual screen's memory, so the measure does not rest
on what the player says. Run it from the repository's root, as `python3 -m tests.bench.players`.
"""

import argparse
import ctypes
import json
import math
import os
import queue
import secrets
import shutil
import statistics
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from http.client import HTTPConnection
from pathlib import Path

from tests.e2e.desktop import Desktop
from tests.e2e.films import BITS, RATE, film, number_of
from tests.e2e.kodi import Kodi
from tests.e2e.mpv import Mpv

PATIENCE = 30
CLONE_NEWNET = 0x40000000
CUES_IN_PASSAGE = 16
# These count pictures. The spacing does not divide Kodi's steps of 0.2 s, so cues fall at every phase of those.
SPACING = 7
LEAD_IN = RATE
PAUSE_GAP = RATE
PASSAGE = 12 * RATE


@dataclass
class Figures:
    """In milliseconds. An error is positive if the cue came after its picture."""

    errors: list[float] = field(default_factory=list)
    pauses: list[float] = field(default_factory=list)


class Screen(threading.Thread):
    """Notes when each picture appears."""

    def __init__(self, desktop: Desktop) -> None:
        super().__init__()
        self.desktop, self.is_closed = desktop, False
        self.shown: dict[int, float] = {}

    def run(self) -> None:
        while not self.is_closed:
            number = number_of(self.desktop.row(0.4, BITS), self.desktop.row(0.6, BITS))
            if number is not None:
                self.shown.setdefault(number, time.monotonic())
            time.sleep(0.001)

    def reached(self, picture: int) -> float:
        """When this picture appeared, or the next one shown if the player dropped it."""
        for number in range(picture, picture + SPACING):
            if number in self.shown:
                return self.shown[number]
        raise SystemExit(f"the player never showed picture {picture}")

    def close(self) -> None:
        self.is_closed = True
        self.join()


class Listener:
    """Notes when each event is read."""

    def __init__(self, address: str, token: str) -> None:
        self.heard: queue.Queue[tuple[str, float]] = queue.Queue()
        connection = HTTPConnection(address)
        headers = {"authorization": f"Bearer {token}", "accept": "text/event-stream"}
        connection.request("GET", "/v1/events?type=tv.sem,tv.playback", headers=headers)
        self.stream = connection.getresponse()
        threading.Thread(target=self.read, daemon=True).start()

    def read(self) -> None:
        for line in self.stream:
            now = time.monotonic()
            if line.startswith(b"data:"):
                self.heard.put((json.loads(line[5:])["subject"], now))

    def time_of(self, expected: str) -> float:
        subject, when = self.heard.get(timeout=PATIENCE)
        if subject != expected:
            raise SystemExit(f"{subject} came in place of {expected}")
        return when


def cues_of(passage: int) -> tuple[range, range]:
    """The pictures that have a cue, in the half before the passage's pause and in the half after it."""
    first = passage * PASSAGE + LEAD_IN
    before = range(first, first + CUES_IN_PASSAGE // 2 * SPACING, SPACING)
    second = before[-1] + PAUSE_GAP
    return before, range(second, second + CUES_IN_PASSAGE // 2 * SPACING, SPACING)


@contextmanager
def following(binary: Path, source: str, library: Path, data: Path) -> Iterator[Listener]:
    token = secrets.token_hex()
    command = [str(binary), *["serve", "--listen", "127.0.0.1:0", "--no-discovery", "--offline"]]
    command += ["--data-dir", str(data), "--library", str(library), "--source", f"bench={source}"]
    env = os.environ | {"SEMCAST_ADMIN_TOKEN": token, "SEMCAST_LOG": "warn"}
    with subprocess.Popen(command, env=env, stdin=subprocess.DEVNULL) as gateway:
        try:
            deadline = time.monotonic() + PATIENCE
            while not (data / "address").exists():
                if time.monotonic() > deadline:
                    raise SystemExit("the gateway did not start")
                time.sleep(0.02)
            yield Listener((data / "address").read_text().strip().removeprefix("http://"), token)
        finally:
            gateway.kill()


def measure(product: str, binary: Path, path: Path, passages: int) -> Figures:
    """Plays each passage after a seek to it, and pauses once in its middle."""
    figures, heard = Figures(), dict[int, float]()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        desktop = stack.enter_context(closing(Desktop(folder / "desktop")))
        player = Kodi(folder / product, desktop.env) if product == "kodi" else Mpv(folder / product, desktop.env)
        stack.callback(player.kill)
        player.start()
        listener = stack.enter_context(following(binary, player.input, path.parent, folder / "data"))
        screen = Screen(desktop)
        screen.start()
        stack.callback(screen.close)
        player.open(path)
        listener.time_of("playing")
        for passage in range(1, passages + 1):
            player.seek(passage * PASSAGE / RATE)
            before, after = cues_of(passage)
            heard |= {picture: listener.time_of(f"cue_{picture}") for picture in before}
            time.sleep(SPACING / RATE)
            asked = time.monotonic()
            player.pause()
            figures.pauses.append((listener.time_of("paused") - asked) * 1000)
            player.resume()
            listener.time_of("playing")
            heard |= {picture: listener.time_of(f"cue_{picture}") for picture in after}
            time.sleep(SPACING / RATE)
    figures.errors = [(when - screen.reached(picture)) * 1000 for picture, when in heard.items()]
    return figures


def report(product: str, figures: Figures) -> str:
    sizes = sorted(map(abs, figures.errors))
    return (
        f"{product}: {len(sizes)} cues, off the picture by a median of {statistics.median(sizes):.0f} ms, "
        f"99th percentile {sizes[math.ceil(len(sizes) * 0.99) - 1]:.0f} ms, "
        f"range {min(figures.errors):+.0f} to {max(figures.errors):+.0f} ms (+ is late); "
        f"{len(figures.pauses)} pauses, told after a median of {statistics.median(figures.pauses):.0f} ms, "
        f"worst {max(figures.pauses):.0f} ms"
    )


def leave_the_network() -> None:
    """Kodi calls home, so everything runs in a network namespace that has only loopback."""
    if ctypes.CDLL(None).unshare(CLONE_NEWNET):
        raise SystemExit("the players' benchmark needs root, for a network namespace")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)


def main() -> None:
    release = Path(__file__).resolve().parents[2] / "target/release/semcast"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=os.environ.get("SEMCAST_BIN", release))
    parser.add_argument("--player", choices=["mpv", "kodi"], help="only this one")
    parser.add_argument("--passages", type=int, default=20, help=f"each has {CUES_IN_PASSAGE} cues and a pause")
    arguments = parser.parse_args()
    products = [arguments.player] if arguments.player else ["mpv", "kodi"]
    for program in *products, "Xvfb", "pulseaudio", "ip":
        if not shutil.which(program):
            raise SystemExit(f"the players' benchmark needs {program}: run tests/run --set-up")
    leave_the_network()
    with tempfile.TemporaryDirectory() as library:
        path = film(Path(library, "Bench.mkv"), (arguments.passages + 2) * PASSAGE / RATE)
        pictures = [n for passage in range(1, arguments.passages + 1) for half in cues_of(passage) for n in half]
        path.with_suffix(".csv").write_text("time,event\n" + "".join(f"{n / RATE},cue_{n}\n" for n in pictures))
        for product in products:
            print(report(product, measure(product, arguments.binary.resolve(), path, arguments.passages)), flush=True)


if __name__ == "__main__":
    main()
