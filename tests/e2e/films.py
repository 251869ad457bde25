"""Films for real players. Each picture shows its own number, so that a screen tells where the player is."""

import base64
import subprocess
from collections.abc import Sequence
from pathlib import Path

RATE = 25
SLIDE_RATE = 2
BITS = 16


def picture(number: int) -> bytes:
    """A row of bits, from the highest, above their opposites."""
    bits = [number >> shift & 1 for shift in reversed(range(BITS))]
    return bytes([255 * bit for bit in bits] + [255 * (1 - bit) for bit in bits])


def number_of(top: Sequence[bool], bottom: Sequence[bool]) -> int | None:
    """The number that a screen's two rows show, if they show a picture of a film."""
    if any(bit == opposite for bit, opposite in zip(top, bottom, strict=True)):
        return None
    return sum(bit << shift for shift, bit in enumerate(reversed(top)))


def film(path: Path, seconds: float, chapters: Sequence[tuple[float, str]] = (), *, slides: bool = False) -> Path:
    """Writes a film in the container that `path` names. `chapters` has a start and a name for each.

    With `slides` it has few pictures and no sound, so that hours are quick to make.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    rate = SLIDE_RATE if slides else RATE
    ends = [start for start, _ in chapters[1:]] + [seconds]
    metadata = ";FFMETADATA1\n" + "".join(
        f"[CHAPTER]\nTIMEBASE=1/1000\nSTART={round(start * 1000)}\nEND={round(end * 1000)}\ntitle={name}\n"
        for (start, name), end in zip(chapters, ends, strict=False)
    )
    # The sound starts late by more than its encoder's delay, which would move the first picture from time 0.
    silence = f"-f lavfi -itsoffset 0.02 -t {seconds - 0.1} -i anullsrc=r=48000:cl=mono -c:a mp2 -b:a 32k"
    command = [
        *f"ffmpeg -v error -y -f rawvideo -pixel_format gray -video_size {BITS}x2 -framerate {rate} -i -".split(),
        *f"-f ffmetadata -i data:text/plain;base64,{base64.b64encode(metadata.encode()).decode()}".split(),
        *([] if slides else silence.split()),
        *["-map_chapters", "1", "-vf", "scale=64:36:flags=neighbor,setsar=1", "-pix_fmt", "yuv420p"],
        # Frequent key frames let a player land close to where it was sent.
        *["-c:v", "libx264", "-preset", "ultrafast", "-threads", "1", "-g", "5"],
        str(path),
    ]
    subprocess.run(command, input=b"".join(map(picture, range(round(seconds * rate)))), check=True)
    return path
