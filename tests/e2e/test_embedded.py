"""The sample that runs a gateway inside its own program."""

import subprocess
from pathlib import Path

from air import Air
from harness import BINARY, PATIENCE, inline, internal

DEFINITION = "get_data = function (em) { return {event: 'goal', player: em.p} }"


def test_pushed_bytes_become_events_and_a_definition_runs(web):
    stream = Air().tables().pcr(1, 1.1).message(inline("kick_off"), 1).pcr(1.2)
    stream.message(internal(web.add("/show.js", DEFINITION), p="Hanako"), 2).pcr(1.3)
    program = Path(BINARY).with_name("embedded")
    done = subprocess.run([program, web.host], input=stream.take(), capture_output=True, timeout=PATIENCE, check=True)
    assert [line for line in done.stdout.decode().splitlines() if line.startswith("tv.sem")] == [
        'tv.sem kick_off {"event":"kick_off"}',
        'tv.sem goal {"event":"goal","player":"Hanako"}',
    ]
