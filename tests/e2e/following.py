"""What the tests of following share: indexes, pipes of sound, and reading the events."""

import struct

import pytest
from harness import semcast
from living_room import RATE, save

# As a recorder writes it to a pipe, with no length.
ENDLESS_WAV = struct.pack("<4si8sIHHIIHH4si", b"RIFF", -1, b"WAVEfmt ", 16, 1, 1, RATE, 2 * RATE, 2, 16, b"data", -1)


def add(index, locator, sound):
    recording = save(index.with_name("recording.wav"), sound)
    added = semcast("acr", "add", "--db", index, "--locator", locator, recording)
    assert added.returncode == 0, added.stderr
    recording.unlink()


def fired(events):
    """The place of each cue, and the moment of the input at which it fired."""
    return [(event["data"]["place"], float(event["inputtime"])) for event in events if event["type"] == "tv.sem"]


def told(events):
    return [(event["data"]["locator"], event["data"]["cause"]) for event in events if event["type"] == "tv.content"]


def in_time(*cues):
    return [(place, pytest.approx(at, abs=0.1)) for place, at in cues]
