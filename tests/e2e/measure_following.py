"""Measures how closely cues follow real sound through a room, on the set that docs/fingerprints.md describes.

An evening is a programme with a seek and a pause in it, and then a cut to a recording that is not indexed. The
programme has a cue every tenth of a second, so what fires shows exactly what the clock covered.
"""

import argparse
import array
import contextlib
import json
import math
import os
import random
import statistics
import tempfile
import time
import wave
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from following import ENDLESS_WAV, add
from harness import PATIENCE, Gateway, semcast
from living_room import RATE, level, part, save, sheet, silence, through_room
from origin import Origin

TOLERANCE = 0.1
CONDITIONS = {"clean": None, "5 dB": 5, "0 dB": 0}
# What a sound card hands over at a time, in seconds.
PERIOD = 0.02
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
    # Seconds from its place, for each cue that was within the tolerance.
    errors: list[float] = field(default_factory=list)
    late: int = 0
    twice: int = 0
    misplaced: int = 0
    # For each edit, the seconds of cues that fired though they were not played, or not yet.
    overruns: list[float] = field(default_factory=list)
    # For each edit, the seconds until tv.content told of it.
    told: list[float] = field(default_factory=list)

    def add(self, evening, events):
        self.evenings += 1
        strays, seen = dict.fromkeys((SEEK, PAUSE, CUT), 0), set()
        for event in (event for event in events if event["type"] != "tv.app"):
            at, data = float(event["inputtime"]), event["data"]
            if event["type"] == "tv.content" and data["locator"]:
                is_known = any(abs(data["position"] - at - offset) <= 0.4 for *_, offset in evening.passages)
                self.misplaced += not (is_known and data["locator"].endswith(evening.name))
            elif event["type"] == "tv.sem":
                error = min((at - one for one in evening.times_of(data["place"])), key=abs, default=-math.inf)
                if data["place"] in seen:
                    self.twice += 1
                elif abs(error) <= TOLERANCE:
                    self.errors.append(abs(error))
                elif error > 0:
                    self.late += 1
                else:
                    strays[min(strays, key=lambda edit: abs(edit - at))] += 1
                seen.add(data["place"])
        self.overruns += [count / 10 for count in strays.values()]
        changes = [float(event["inputtime"]) for event in events if event["type"] == "tv.content"]
        self.told += [next((max(0, at - edit) for at in changes if at > edit - 1), END - edit) for edit in strays]

    def row(self):
        cues = 10 * PLAYED * self.evenings
        return {
            "In place": f"{len(self.errors) / cues:.1%}",
            "Error": f"{spread([1000 * error for error in self.errors], 0)} ms",
            "Late": f"{self.late / cues:.1%}",
            "Twice": str(self.twice),
            "Wrong places": str(self.misplaced),
            "Edits overrun": f"{sum(map(bool, self.overruns))} of {len(self.overruns)}",
            "Overrun": f"{spread(self.overruns, 1)} s",
            "Edit told after": f"{spread(self.told, 1)} s",
        }


def spread(values, decimals):
    return f"{statistics.median(values):.{decimals}f}, {max(values):.{decimals}f}"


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
    """The options with which semcast knows these programmes and their cues."""
    folder.mkdir()
    origin = Origin(folder)
    try:
        for name, sound in sounds.items():
            add(folder / "all.acr", f"{origin.host}/{name}", sound)
            (folder / f"{name}.csv").write_text(sheet(tenth / 10 for tenth in range(int(seconds_of(sound) * 10))))
        origin.restart()
        yield ["--acr-server", origin.url] if is_served else ["--acr-folder", folder]
    finally:
        origin.kill()


def scanned(options, source, piped=b""):
    done = semcast("scan", "--offline", *options, source, stdin=piped)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def recorded(sounds, options, work):
    return [scanned(options, save(work / "heard.wav", sound)) for sound in sounds]


def live(sounds, options, _work):
    return [scanned(options, "-", ENDLESS_WAV + sound) for sound in sounds]


def real_time(sounds, options, work):
    """All at once through pipes to a gateway. An event's time is that of its arrival at a listener."""
    with contextlib.ExitStack() as stack:
        folder, pipes = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=work))), {}
        for name in (f"room{number}" for number in range(len(sounds))):
            os.mkfifo(folder / name)
            pipes[name] = stack.enter_context((folder / name).open("r+b", buffering=0))
            pipes[name].write(ENDLESS_WAV)
        sources = [f"--source={name}={folder / name}" for name in pipes]
        gateway = stack.enter_context(contextlib.closing(Gateway(folder / "data", "--offline", *options, *sources)))
        socket, start = gateway.socket("/v1/events?type=tv.content,tv.sem,tv.source"), time.monotonic() + 2
        stack.enter_context(ThreadPoolExecutor()).submit(play, list(zip(pipes.values(), sounds, strict=True)), start)
        events, ended = {name: [] for name in pipes}, 0
        while ended < len(pipes):
            event = json.loads(socket.recv(PATIENCE)) | {"inputtime": time.monotonic() - start}
            events[event["source"].rpartition("/")[2]].append(event)
            ended += event["type"] == "tv.source" and event["data"]["state"] == "down"
    return list(events.values())


def play(pipes, start):
    for period in range(round(END / PERIOD)):
        time.sleep(max(0, start + (period + 1) * PERIOD - time.monotonic()))
        for pipe, sound in pipes:
            pipe.write(part(sound, period * PERIOD, (period + 1) * PERIOD))
    for pipe, _ in pipes:
        pipe.close()


WAYS = {"recorded": recorded, "live": live, "real-time": real_time}


def hearings(seed, programmes, others):
    """For each condition, an evening of each programme and how it sounds."""
    chance = random.Random(seed)
    evenings = [Evening.draw(name, sound, chance.choice(others), chance) for name, sound in programmes.items()]
    rooms = [(chance.getrandbits(31), chance.uniform(0.3, 0.6)) for _ in evenings]
    for condition, snr in CONDITIONS.items():
        placed = zip(evenings, rooms, strict=True)
        heard = [one.sound if snr is None else through_room(one.sound, snr, *room) for one, room in placed]
        yield condition, evenings, heard


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the set, with its truth.json")
    parser.add_argument("seeds", type=int, nargs="+", help="each gives an evening of every long enough programme")
    parser.add_argument("--server", action="store_true", help="ask an origin, and not a folder")
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=["recorded", "live"], help="how the sound comes")
    arguments = parser.parse_args()
    truth = json.loads((arguments.folder / "truth.json").read_text())
    files = [arguments.folder / one["file"] for one in truth["references"]]
    others = [read(path) for path in files[HELD_OUT]]
    sounds = {path.stem: read(path) for path in files if path not in files[HELD_OUT]}
    long = {name: sound for name, sound in sounds.items() if seconds_of(sound) > PLAYED + LONGEST_SKIP + 1}
    tallies = {(way, condition): Tally() for way in arguments.ways for condition in CONDITIONS}
    with tempfile.TemporaryDirectory() as work, catalogue(Path(work, "www"), sounds, arguments.server) as options:
        for seed in arguments.seeds:
            for condition, evenings, heard in hearings(seed, long, others):
                for way in arguments.ways:
                    for evening, events in zip(evenings, WAYS[way](heard, options, Path(work)), strict=True):
                        tallies[way, condition].add(evening, events)
    print(f"{len(sounds)} programmes indexed, {len(long) * len(arguments.seeds)} evenings\n")
    rows = [{"Input": way, "Room": condition} | tally.row() for (way, condition), tally in tallies.items()]
    for cells in (rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)):
        print("|", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
