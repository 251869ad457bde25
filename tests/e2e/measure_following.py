"""Measures how closely cues follow real sound through a room, on the set that docs/fingerprints.md describes.

An evening is a programme with a seek and a pause in it, and then a cut to a recording that is not indexed. The
programme has a cue every tenth of a second, so what fires shows exactly what the clock covered.
"""

import argparse
import array
import contextlib
import json
import random
import socket
import statistics
import tempfile
import wave
from dataclasses import dataclass, field
from pathlib import Path

from harness import semcast
from living_room import RATE, level, part, save, sheet, silence, through_room
from origin import Origin

TOLERANCE = 0.1
CONDITIONS = {"clean": None, "5 dB": 5, "0 dB": 0}
WAYS = ["recorded", "live"]
# Seconds of input.
SEEK, PAUSE, RESUME, CUT, END = 20, 40, 46, 60, 70
SHORTEST_SKIP, LONGEST_SKIP = 5, 20
PLAYED = PAUSE + CUT - RESUME
HELD_OUT = slice(2, None, 6)


@dataclass
class Evening:
    name: str
    sound: bytes
    # The input times between which each passage plays, and its position less the input time.
    passages: list[tuple[float, float, float]]

    @classmethod
    def draw(cls, name, programme, other, chance):
        skip = chance.uniform(SHORTEST_SKIP, LONGEST_SKIP)
        start = chance.uniform(1, seconds_of(programme) - PLAYED - skip)
        before, after = (
            part(programme, start, start + SEEK),
            part(programme, start + SEEK + skip, start + PLAYED + skip),
        )
        elsewhere = chance.uniform(0, seconds_of(other) - (END - CUT))
        before, after, other = map(levelled, (before, after, part(other, elsewhere, elsewhere + END - CUT)))
        sound = before + part(after, 0, PAUSE - SEEK) + silence(RESUME - PAUSE) + part(after, PAUSE - SEEK, END) + other
        offsets = start, start + skip, start + skip - (RESUME - PAUSE)
        return cls(name, sound, list(zip((0, SEEK, RESUME), (SEEK, PAUSE, CUT), offsets, strict=True)))

    def times_of(self, position):
        """The input times at which a position plays: none if it is skipped, and two on the edge of the pause."""
        times = ((position - offset, start, end) for start, end, offset in self.passages)
        return [at for at, start, end in times if start - TOLERANCE <= at < end + TOLERANCE]


@dataclass
class Tally:
    evenings: int = 0
    in_place: int = 0
    late: int = 0
    misplaced: int = 0
    # For each edit, the seconds of cues that fired though they were not played.
    overruns: list[float] = field(default_factory=list)
    # For each edit, the seconds until tv.content told of it.
    told: list[float] = field(default_factory=list)

    def add(self, evening, events):
        self.evenings += 1
        strays = dict.fromkeys((SEEK, PAUSE, CUT), 0)
        for event in events:
            at, data = float(event["inputtime"]), event["data"]
            if event["type"] == "tv.content" and data["locator"]:
                is_known = any(abs(data["position"] - at - offset) <= 0.4 for *_, offset in evening.passages)
                self.misplaced += not (is_known and data["locator"].endswith(evening.name))
            elif event["type"] == "tv.sem":
                played = evening.times_of(data["place"])
                if any(abs(at - one) <= TOLERANCE for one in played):
                    self.in_place += 1
                elif any(one < at for one in played):
                    self.late += 1
                else:
                    strays[min(strays, key=lambda edit: abs(edit - at))] += 1
        self.overruns += [count / 10 for count in strays.values()]
        changes = [float(event["inputtime"]) for event in events if event["type"] == "tv.content"]
        self.told += [next((max(0, at - edit) for at in changes if at > edit - 1), END - edit) for edit in strays]

    def row(self):
        cues = 10 * PLAYED * self.evenings
        overrun = f"{sum(map(bool, self.overruns))} of {len(self.overruns)}"
        shares = [f"{count / cues:.1%}" for count in (self.in_place, self.late)]
        return [*shares, str(self.misplaced), overrun, spread(self.overruns), spread(self.told)]


def spread(values):
    return f"{statistics.median(values):.1f}, {max(values):.1f} s"


def seconds_of(sound):
    return len(sound) / 2 / RATE


def read(path):
    with wave.open(str(path)) as file:
        assert (file.getframerate(), file.getnchannels(), file.getsampwidth()) == (RATE, 1, 2), path
        return file.readframes(file.getnframes())


def levelled(sound):
    """So that the noise is as loud beside each passage."""
    samples = array.array("h", sound)
    gain = min(1500 / level(samples), 32767 / max(map(abs, samples)))
    return array.array("h", [int(gain * one) for one in samples]).tobytes()


@contextlib.contextmanager
def catalogue(folder, sounds, is_served):
    """The options with which `scan` knows these programmes and their cues."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        host = f"127.0.0.1:{free.getsockname()[1]}"
    folder.mkdir()
    for name, sound in sounds.items():
        recording = save(folder.with_suffix(".wav"), sound)
        added = semcast("acr", "add", "--db", folder / "all.acr", "--locator", f"{host}/{name}", recording)
        assert added.returncode == 0, added.stderr
        (folder / f"{name}.csv").write_text(sheet(tenth / 10 for tenth in range(int(seconds_of(sound) * 10))))
    if not is_served:
        yield ["--acr-folder", folder]
        return
    origin = Origin(folder)
    try:
        origin.host = host
        origin.restart()
        yield ["--acr-server", origin.url]
    finally:
        origin.kill()


def follow(heard, way, options):
    source, piped = ("-", heard.read_bytes()) if way == "live" else (heard, b"")
    done = semcast("scan", "--offline", *options, source, stdin=piped)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def hearings(seed, programmes, others):
    """An evening of each programme, as it sounds in each condition."""
    chance = random.Random(seed)
    for name, programme in programmes.items():
        evening = Evening.draw(name, programme, chance.choice(others), chance)
        for condition, snr in CONDITIONS.items():
            room = chance.getrandbits(31), chance.uniform(0.3, 0.6)
            yield evening, condition, evening.sound if snr is None else through_room(evening.sound, snr, *room)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the set, with its truth.json")
    parser.add_argument("seeds", type=int, nargs="+", help="each gives an evening of every long enough programme")
    parser.add_argument("--server", action="store_true", help="ask an origin, and not a folder")
    arguments = parser.parse_args()
    truth = json.loads((arguments.folder / "truth.json").read_text())
    files = [arguments.folder / one["file"] for one in truth["references"]]
    others = [read(path) for path in files[HELD_OUT]]
    sounds = {path.stem: read(path) for path in files if path not in files[HELD_OUT]}
    long = {name: sound for name, sound in sounds.items() if seconds_of(sound) > PLAYED + LONGEST_SKIP + 1}
    tallies = {(way, condition): Tally() for way in WAYS for condition in CONDITIONS}
    with tempfile.TemporaryDirectory() as work, catalogue(Path(work, "www"), sounds, arguments.server) as options:
        for seed in arguments.seeds:
            for evening, condition, sound in hearings(seed, long, others):
                heard = save(Path(work, "heard.wav"), sound)
                for way in WAYS:
                    tallies[way, condition].add(evening, follow(heard, way, options))
    print(f"{len(sounds)} programmes indexed, {len(long) * len(arguments.seeds)} evenings\n")
    head = ["Input", "Room", "In place", "Late", "Wrong places", "Edits overrun", "Overrun", "Edit told after"]
    for cells in (head, ["---"] * len(head), *([*key, *tally.row()] for key, tally in tallies.items())):
        print("|", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
