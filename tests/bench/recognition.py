#!/usr/bin/env python3
"""Indexes a recognition test set, matches its clips, and prints how many were placed and at what cost.

The set is a folder with a `truth.json`, as docs/fingerprints.md describes. Times are processor time of the whole
`semcast acr match` process, from its start to its end, divided by the number of clips.
"""

import argparse
import json
import os
import subprocess
import tempfile
import wave
from dataclasses import dataclass
from pathlib import Path
from typing import Any

TOLERANCE = 0.1
# At another speed a recording is other content of the same kind, so nine of them make an index ten times the size.
SPEEDS = (0.7, 0.77, 0.85, 0.92, 1.08, 1.16, 1.25, 1.35, 1.46)


@dataclass
class Run:
    lines: list[dict[str, Any]]
    seconds: float
    peak_megabytes: float


@dataclass
class Index:
    binary: str
    path: Path

    def run(self, action: str, *arguments: str | Path) -> Run:
        command = [self.binary, "acr", action, "--db", str(self.path), *map(str, arguments)]
        with tempfile.TemporaryFile() as output:
            redirect = (os.POSIX_SPAWN_DUP2, output.fileno(), 1)
            _, status, usage = os.wait4(os.posix_spawnp(self.binary, command, os.environ, file_actions=[redirect]), 0)
            if status:
                raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command[:3])
            output.seek(0)
            return Run([json.loads(line) for line in output], usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def join_at_speed(recordings: list[Path], speed: float, target: Path) -> None:
    with wave.open(str(recordings[0])) as first, wave.open(str(target), "wb") as joined:
        joined.setparams(first.getparams()._replace(framerate=round(first.getframerate() * speed)))
        for recording in recordings:
            with wave.open(str(recording)) as source:
                while frames := source.readframes(1 << 16):
                    joined.writeframes(frames)


def is_right(clip: dict[str, Any], answer: dict[str, Any]) -> bool:
    if answer["locator"] != clip["locator"]:
        return False
    return clip["locator"] is None or bool(abs(answer["position"] - clip["position"]) <= TOLERANCE)


def measure(index: Index, folder: Path, clips: list[dict[str, Any]]) -> dict[str, str]:
    hours = sum(line["duration"] for line in index.run("list").lines) / 3600
    matched = index.run("match", *(folder / clip["file"] for clip in clips))
    pairs = list(zip(clips, matched.lines, strict=True))
    row = {"hours": f"{hours:.1f}"}
    for condition in sorted({clip["condition"] for clip in clips}):
        marks = [is_right(clip, answer) for clip, answer in pairs if clip["condition"] == condition]
        row[condition] = f"{100 * sum(marks) / len(marks):.0f}"
    wrong = sum(answer["locator"] not in (None, clip["locator"]) for clip, answer in pairs)
    return row | {
        f"wrong of {len(clips)}": str(wrong),
        "CPU a query": f"{1000 * matched.seconds / len(clips):.1f} ms",
        "peak memory": f"{matched.peak_megabytes:.0f} MiB",
        "index an hour": f"{index.path.stat().st_size / 1e6 / hours:.1f} MB",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--binary", default=os.environ.get("SEMCAST_BIN", "target/release/semcast"))
    parser.add_argument("--tenfold", action="store_true", help="measure again with ten times the index")
    options = parser.parse_args()
    truth = json.loads((options.folder / "truth.json").read_text())
    recordings = {entry["locator"]: options.folder / entry["file"] for entry in truth["references"]}
    with tempfile.TemporaryDirectory() as scratch:
        index = Index(options.binary, Path(scratch, "index"))
        adding = sum(index.run("add", "--locator", locator, file).seconds for locator, file in recordings.items())
        rows = [measure(index, options.folder, truth["clips"])]
        if options.tenfold:
            for speed in SPEEDS:
                join_at_speed(list(recordings.values()), speed, filler := Path(scratch, "filler.wav"))
                index.run("add", "--locator", f"filler.example/{speed}", filler)
            rows.append(measure(index, options.folder, truth["clips"]))
    for cells in (list(rows[0]), ["---"] * len(rows[0]), *(list(row.values()) for row in rows)):
        print("|", " | ".join(cells), "|")
    print(f"\nAdding the {len(recordings)} references took {adding:.1f} s of processor time.")


if __name__ == "__main__":
    main()
