"""Made-up music, an evening's viewing cut together from it, and the room in which a microphone hears that."""

import array
import functools
import math
import random
import subprocess
import wave

from harness import PATIENCE

RATE = 16000
PCM = ["-f", "s16le", "-ar", str(RATE), "-ac", "1"]
SPEAKER = "highpass=200,lowpass=5000"


def ffmpeg(*arguments, feed=b""):
    command = ["ffmpeg", "-v", "error", "-y", *map(str, arguments)]
    return subprocess.run(command, input=feed, stdout=subprocess.PIPE, check=True, timeout=4 * PATIENCE).stdout


@functools.cache
def note(pitch):
    """Three tenths of a second, plucked."""
    step = math.tau * 220 * 2 ** (pitch / 12) / RATE
    tone = (math.sin(step * n) + math.sin(2 * step * n) / 2 + math.sin(3 * step * n) / 3 for n in range(RATE * 3 // 10))
    return array.array("h", (int(4000 * one * min(1, n / 80) * 0.9996**n) for n, one in enumerate(tone)))


@functools.cache
def music(seed, seconds):
    chance, length = random.Random(seed), int(seconds * RATE)
    voices = [array.array("h"), array.array("h")]
    for voice, lowest in zip(voices, (0, 12), strict=True):
        while len(voice) < length:
            voice += note(lowest + chance.randrange(16))[: chance.randrange(RATE // 8, RATE * 3 // 10)]
    return array.array("h", map(int.__add__, voices[0][:length], voices[1])).tobytes()


def part(sound, start, end):
    return sound[2 * round(start * RATE) : 2 * round(end * RATE)]


def silence(seconds):
    return bytes(2 * round(seconds * RATE))


def save(path, sound):
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, RATE, 0, "NONE", ""))
        file.writeframes(sound)
    return path


def level(samples):
    some = samples[::7]
    return math.hypot(*some) / math.sqrt(len(some))


def through_room(sound, snr, seed=1, decay=0.45):
    """A small speaker, as much reverberation as direct sound, dying by 60 dB in `decay`, and pink noise."""
    tail = math.sqrt(3 * 2 * math.log(1000) / (RATE * decay))
    echoes = f"if(eq(n,0),1,gte(t,0.005)*val(0)*{tail}*pow(1000,-t/{decay}))"
    graph = f"anoisesrc=r={RATE}:d={decay}:seed={seed},aeval='{echoes}'[room];[0][room]afir=gtype=none,{SPEAKER}"
    wet = array.array("f", ffmpeg(*PCM, "-i", "-", "-filter_complex", graph, "-f", "f32le", "-", feed=sound))
    hiss = f"anoisesrc=r={RATE}:c=pink:seed={seed},{SPEAKER}"
    noise = array.array("f", ffmpeg("-f", "lavfi", "-i", hiss, "-t", 10, "-f", "f32le", "-"))
    gains = 0.05 / level(wet), 0.05 / level(noise) / 10 ** (snr / 20)
    graph = f"[0]volume={gains[0]}[a];{hiss},volume={gains[1]}[b];[a][b]amix=duration=first:normalize=0"
    floats = ["-f", "f32le", "-ar", RATE, "-ac", 1]
    return ffmpeg(*floats, "-i", "-", "-filter_complex", graph, *PCM, "-", feed=wet.tobytes())


def sheet(times):
    return "time,event,place\n" + "".join(f"{time},cue,{time}\n" for time in times)
