"""How closely cues follow real sound through a room: `measure_following.py FOLDER`, of 16 kHz mono WAV files.

Each file of 75 s or more is played for 20 s, then from 15 s further on, and then gives way to a file that is not
indexed. It has a cue every tenth of a second, so what fires shows exactly what the clock covered.
"""

import array
import json
import statistics
import sys
import tempfile
import wave
from pathlib import Path

from harness import semcast
from living_room import RATE, level, part, save, sheet, through_room

LENGTH, PASSAGES, OTHER = 75, [(10, 30), (45, 65)], 10
CONDITIONS = {"clean": None, "room, 5 dB": 5, "room, 0 dB": 0}


def read(path):
    with wave.open(str(path)) as file:
        assert (file.getframerate(), file.getnchannels(), file.getsampwidth()) == (RATE, 1, 2), path
        return file.readframes(LENGTH * RATE)


def levelled(sound):
    """So that the noise is as loud beside each passage."""
    samples = array.array("h", sound)
    gain = min(1500 / level(samples), 32767 / max(map(abs, samples)))
    return array.array("h", (int(gain * one) for one in samples)).tobytes()


def mark(events, locator, tally):
    """Input time is place less 10 in the first passage, and less 25 in the second."""
    overruns = [0, 0]
    for event in events:
        at = float(event["inputtime"])
        if event["type"] == "tv.sem":
            place = event["data"]["place"]
            which = 0 if abs(place - 10 - at) < abs(place - 25 - at) else 1
            (start, end), error = PASSAGES[which], at - (place - (10, 25)[which])
            if event["scheme"] != locator or not start - 1 < place < end + 5:
                tally["wrong"] += 1
            elif start <= place < end:
                tally["fired"] += 1
                tally["errors"].append(abs(error))
            else:
                overruns[which] = max(overruns[which], place - end + 0.1, start - place)
        elif event["data"]["cause"] == "seek" and at > 19:
            tally["seek"].append(at - 20)
        elif event["data"]["cause"] == "unrecognised" and at > 39:
            tally["cut"].append(at - 40)
    tally["overruns"] += overruns
    tally["played"] += 400


def spread(values):
    return f"{statistics.median(values):.1f} s, {max(values):.1f} s" if values else "none"


def main(folder):
    *known, unknown = sorted(Path(folder).glob("*.wav"))
    sounds, other = {path.stem: read(path) for path in known}, read(unknown)
    sounds = {name: sound for name, sound in sounds.items() if len(sound) == 2 * LENGTH * RATE}
    print(f"{len(known)} files indexed, {len(sounds)} played\n")
    print("| Sound | Input | Cues fired | Of those, within 100 ms | Wrong | Overrun | Seek told | Cut told |")
    print("| --- " * 8 + "|")
    with tempfile.TemporaryDirectory() as work:
        work = Path(work)
        for path in known:
            added = semcast("acr", "add", "--db", work / "all.acr", "--locator", f"tv.example/{path.stem}", path)
            assert added.returncode == 0, added.stderr
            (work / f"{path.stem}.csv").write_text(sheet(tenth / 10 for tenth in range(LENGTH * 10)))
        for condition, snr in CONDITIONS.items():
            empty = {"played": 0, "fired": 0, "wrong": 0}
            tallies = {way: empty | {"errors": [], "overruns": [], "seek": [], "cut": []} for way in ("file", "live")}
            for seed, (name, sound) in enumerate(sounds.items()):
                parts = [*(part(sound, *passage) for passage in PASSAGES), part(other, seed, seed + OTHER)]
                evening = b"".join(map(levelled, parts))
                heard = save(work / "heard.wav", evening if snr is None else through_room(evening, snr, seed))
                for way, (source, piped) in {"file": (heard, b""), "live": ("-", heard.read_bytes())}.items():
                    done = semcast("scan", "--offline", "--acr-folder", work, source, stdin=piped)
                    mark(map(json.loads, done.stdout.splitlines()), f"tv.example/{name}", tallies[way])
            for way, tally in tallies.items():
                in_time = sum(error <= 0.1 for error in tally["errors"]) / max(1, tally["fired"])
                shares = f"{tally['fired'] / tally['played']:.1%} | {in_time:.1%} | {tally['wrong']}"
                times = " | ".join(spread(tally[key]) for key in ("overruns", "seek", "cut"))
                print(f"| {condition} | {way} | {shares} | {times} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
