"""Real H.264 from ffmpeg, with triggers in CEA-708 caption service 6. It shares no code with the gateway."""

import re
import struct
import subprocess
from dataclasses import dataclass

from air import PCR_PID, PMT_PID, SERVICE, Air, bcd_time, section

RATE, TICKS, VIDEO_PID = 25, 90000, 0x100
PICTURE = f"-f lavfi -i testsrc=s=96x64:r={RATE} -c:v libx264 -pix_fmt yuv420p -g {RATE} -bf 2 -b_strategy 0"
SEGMENT = 26
# So few that a trigger spans several pictures, and is garbage in decoding order.
PAIRS_A_PICTURE = 4
# How long before its decoding time a picture is sent.
LEAD = 0.1


@dataclass
class Picture:
    pts: int
    dts: int
    header: bytes
    nals: bytes


def stamp(field):
    value = int.from_bytes(field)
    return (value >> 33 & 7) << 30 | (value >> 17 & 0x7FFF) << 15 | value >> 1 & 0x7FFF


def encode(seconds):
    """The pictures, in decoding order."""
    command = ["ffmpeg", "-v", "error", "-nostdin", *PICTURE.split(), "-t", str(seconds), "-f", "mpegts", "-"]
    stream, packets = subprocess.run(command, capture_output=True, check=True).stdout, []
    for start in range(0, len(stream), 188):
        packet = stream[start : start + 188]
        if int.from_bytes(packet[1:3]) & 0x1FFF == VIDEO_PID:
            if packet[1] & 0x40:
                packets.append(b"")
            packets[-1] += packet[5 + packet[4] if packet[3] & 0x20 else 4 :]
    return [
        Picture(stamp(pes[9:14]), stamp(pes[14:19] if pes[7] & 0x40 else pes[9:14]), pes[:end], pes[end:])
        for pes, end in ((pes, 9 + pes[8]) for pes in packets)
    ]


def commands(trigger):
    """SDOPrivateData: one whole segment, or a first and a last."""
    text = trigger.encode()
    assert len(text) <= 2 * SEGMENT
    parts = [(0b11, text)] if len(text) <= SEGMENT else [(0b00, text[:SEGMENT]), (0b10, text[SEGMENT:])]
    return [bytes([0x10, 0x98, kind << 6 | 0x20 | len(part) + 1, 0]) + part for kind, part in parts]


def triplets(command, sequence):
    """A caption packet with one block."""
    block = bytes([6 << 5 | len(command)]) + command
    block += bytes(1 - len(block) % 2)
    packet = bytes([sequence % 4 << 6 | (len(block) + 1) // 2]) + block
    return [bytes([0xFE if start else 0xFF]) + packet[start : start + 2] for start in range(0, len(packet), 2)]


def with_captions(nals, own):
    cc_data = bytes([0xC0 | PAIRS_A_PICTURE, 0xFF]) + b"".join(own) + b"\xfa\0\0" * (PAIRS_A_PICTURE - len(own))
    payload = b"\xb5\0\x31GA94\x03" + cc_data + b"\xff"
    sei = re.sub(b"\0\0(?=[\0-\3])", b"\0\0\3", bytes([4, len(payload)]) + payload + b"\x80")
    first_slice = next(one.start() for one in re.finditer(b"\0\0\1", nals) if nals[one.end()] & 0x1F in (1, 5))
    return nals[:first_slice] + b"\0\0\1\x06" + sei + nals[first_slice:]


def present_event(event_id, title):
    short_event = b"eng" + bytes([len(title)]) + title.encode() + b"\0"
    descriptor = bytes([0x4D, len(short_event)]) + short_event
    event = event_id.to_bytes(2) + bcd_time(61205, "190000") + b"\0\x30\0" + (0x8000 | len(descriptor)).to_bytes(2)
    return section(0x4E, SERVICE, struct.pack(">HHBB", 1, 1, 0, 0x4E) + event + descriptor, version=event_id)


class Broadcast(Air):
    def tables(self):
        self.put(0, section(0, 1, struct.pack(">HH", SERVICE, 0xE000 | PMT_PID)))
        streams = struct.pack(">HHBHH", 0xE000 | PCR_PID, 0xF000, 0x1B, 0xE000 | VIDEO_PID, 0xF000)
        return self.put(PMT_PID, section(2, SERVICE, streams))

    def video(self, pes):
        for start in range(0, len(pes), 184):
            part = pes[start : start + 184]
            room = 184 - len(part)
            stuffing = bytes([room - 1, 0])[:room].ljust(room, b"\xff") if room else b""
            flags = (0x30 if room else 0x10) | self.counters[VIDEO_PID] % 16
            self.counters[VIDEO_PID] += 1
            self.packets.append(struct.pack(">BHB", 0x47, (start == 0) << 14 | VIDEO_PID, flags) + stuffing + part)
        return self


def broadcast(seconds, trigger_at, programme_at):
    """Gives (time, bytes) for each picture, where the time is its PCR in seconds from the first picture shown.

    A trigger ends in the picture that is shown at each half past a second, and `trigger_at` gives it for that time.
    `programme_at` gives the present event's id and title.
    """
    pictures = encode(seconds)
    shown = sorted(one.pts for one in pictures)
    assert shown != [one.pts for one in pictures], "there are no B-frames"
    captions, sequence = {}, 0
    for last in range(RATE // 2, len(shown), RATE):
        pairs = []
        for command in commands(trigger_at(last / RATE)):
            pairs += triplets(command, sequence)
            sequence += 1
        shares = [pairs[start : start + PAIRS_A_PICTURE] for start in range(0, len(pairs), PAIRS_A_PICTURE)]
        captions.update(zip(shown[last + 1 - len(shares) : last + 1], shares, strict=True))

    air, pieces = Broadcast(), []
    for index, picture in enumerate(pictures):
        clock = picture.dts / TICKS - LEAD
        time = clock - shown[0] / TICKS
        if index % 5 == 0:
            air.tables().put(0x12, present_event(*programme_at(time)))
        air.pcr(clock).video(picture.header + with_captions(picture.nals, captions.get(picture.pts, [])))
        pieces.append((time, air.take()))
    return pieces
