"""Writers of ID3, SCTE-35, segments, playlists and MPDs that share no code with the gateway's readers."""

import base64
import json
import struct
from datetime import UTC, datetime
from xml.sax.saxutils import quoteattr

from air import PCR_PID, PMT_PID, SERVICE, Air, crc, section

AUDIO_PID, ID3_PID, CUE_PID = 0x100, 0x101, 0x102
WRAP = 2**33 / 90000
EPOCH = 1_800_000_000
SCHEME, ID3_SCHEME = "urn:example:events", "https://aomedia.org/emsg/ID3"
CALLBACK, CUE_IN_XML = "urn:mpeg:dash:event:callback:2015", "urn:scte:scte35:2014:xml+bin"
ANNOUNCED = f'<InbandEventStream schemeIdUri="{SCHEME}" value="1"/>'
ID3_STREAM = struct.pack(">BHH", 0x15, 0xE000 | ID3_PID, 0xF00F) + b"\x26\x0d\xff\xffID3 \xffID3 \x00\x0f"


def as_bytes(value):
    if isinstance(value, dict):
        value = json.dumps(value, separators=(",", ":"))
    return value.encode() if isinstance(value, str) else value


def b64(value):
    return base64.b64encode(as_bytes(value)).decode()


def date(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def ticks(seconds):
    return round(seconds * 90000) % 2**33


def syncsafe(size):
    return bytes(size >> shift & 0x7F for shift in (21, 14, 7, 0))


def id3(*frames, version=4):
    size = syncsafe if version == 4 else lambda count: count.to_bytes(4)
    body = b"".join(name.encode() + size(len(data)) + b"\0\0" + data for name, data in frames)
    return b"ID3" + bytes([version, 0, 0]) + syncsafe(len(body)) + body


def text_frame(name, text):
    return name, b"\x03" + text.encode() + b"\0"


def txxx(value, description=""):
    return "TXXX", b"\x03" + description.encode() + b"\0" + as_bytes(value) + b"\0"


def priv(value, owner="org.example"):
    return "PRIV", owner.encode() + b"\0" + as_bytes(value)


def packed_audio(start, *parts):
    """Each part is a tag, or a number of AAC frames at 48 kHz."""
    frame = bytes.fromhex("fff14c40017ffc") + bytes.fromhex("01182007")
    stamp = id3(priv(ticks(start).to_bytes(8), "com.apple.streaming.transportStreamTimestamp"))
    return stamp + b"".join(frame * part if isinstance(part, int) else part for part in parts)


def splice(kind, command=b"", descriptors=b"", adjustment=0):
    body = b"\0" + ticks(adjustment).to_bytes(5) + b"\0" + (0xFFF000 | len(command)).to_bytes(3) + bytes([kind])
    body += command + len(descriptors).to_bytes(2) + descriptors
    head = struct.pack(">BH", 0xFC, 0x3000 | len(body) + 4)
    return head + body + crc(head + body)


def splice_time(at):
    return b"\x7f" if at is None else (0x7F << 33 | ticks(at)).to_bytes(5)


def splice_insert(event_id, at=None, out=True, duration=None, auto_return=True, adjustment=0):
    flags = out << 7 | 0x40 | (duration is not None) << 5 | (at is None) << 4 | 0x0F
    command = event_id.to_bytes(4) + bytes([0x7F, flags]) + (b"" if at is None else splice_time(at))
    if duration is not None:
        command += (auto_return << 39 | 0x3F << 33 | ticks(duration)).to_bytes(5)
    return splice(5, command + b"\0\1\0\0", adjustment=adjustment)


def splice_cancel(event_id):
    return splice(5, event_id.to_bytes(4) + b"\xff")


def segmentation(event_id, kind=None, duration=None):
    """Without a kind, it cancels."""
    body = b"CUEI" + event_id.to_bytes(4) + (b"\xff" if kind is None else b"\x7f")
    if kind is not None:
        body += b"\xbf" if duration is None else b"\xff" + ticks(duration).to_bytes(5)
        body += bytes([0, 0, kind, 0, 0])
    return bytes([2, len(body)]) + body


def time_signal(at, *descriptors):
    return splice(6, splice_time(at), b"".join(descriptors))


class Programme(Air):
    """A service with sound, timed ID3 and SCTE-35."""

    def tables(self):
        self.put(0, section(0, 1, struct.pack(">HH", SERVICE, 0xE000 | PMT_PID)))
        head = struct.pack(">HH", 0xE000 | PCR_PID, 0xF006) + b"\x05\x04CUEI"
        audio, cues = (struct.pack(">BHH", k, 0xE000 | pid, 0xF000) for k, pid in [(0x0F, AUDIO_PID), (0x86, CUE_PID)])
        return self.put(PMT_PID, section(2, SERVICE, head + audio + ID3_STREAM + cues))

    def pes(self, pid, stream_id, at, data):
        head = b"\x80\x00\x00"
        if at is not None:
            pts = ticks(at)
            fields = 0x21 | pts >> 29 & 0x0E, pts >> 14 & 0xFFFE | 1, pts << 1 & 0xFFFE | 1
            head = b"\x84\x80\x05" + struct.pack(">BHH", *fields)
        payload = b"\0\0\1" + struct.pack(">BH", stream_id, len(head + data)) + head + data
        for start in range(0, len(payload), 184):
            part = payload[start : start + 184]
            room = 184 - len(part)
            stuffing = (bytes([room - 1, 0]) + b"\xff" * room)[:room] if room else b""
            control = (0x30 if room else 0x10) | self.counters[pid] % 16
            self.counters[pid] += 1
            self.packets.append(struct.pack(">BHB", 0x47, (start == 0) << 14 | pid, control) + stuffing + part)
        return self

    def sound(self, *seconds):
        for second in seconds:
            self.pcr(second % WRAP).pes(AUDIO_PID, 0xC0, second, bytes(16))
        return self

    def tag(self, at, tag):
        return self.pes(ID3_PID, 0xBD, at, tag)

    def cue(self, *sections):
        for one in sections:
            self.put(CUE_PID, one)
        return self


def ts_segment(start, *messages):
    """One second of stream. Each message is a time and the value of a TXXX frame."""
    stream = Programme().tables().sound(start)
    for at, value in messages:
        stream.tag(at, id3(txxx(value)))
    return stream.sound(start + 0.5, start + 0.9).take()


def box(kind, *parts):
    body = b"".join(parts)
    return (len(body) + 8).to_bytes(4) + kind.encode() + body


def emsg(at, data, number=1, version=1, scheme=SCHEME, value="1", duration=None, timescale=1000):
    """`at` counts from the segment's start in version 0."""
    labels, time = f"{scheme}\0{value}\0".encode(), round(at * timescale)
    length = 0xFFFFFFFF if duration is None else round(duration * timescale)
    if version == 0:
        return box("emsg", bytes(4), labels, struct.pack(">4I", timescale, time, length, number), as_bytes(data))
    return box("emsg", b"\1\0\0\0", struct.pack(">IQII", timescale, time, length, number), labels, as_bytes(data))


def init_segment(timescale=48000):
    header = box("tkhd", struct.pack(">4I", 3, 0, 0, 1), bytes(68))
    media = box("mdia", box("mdhd", struct.pack(">6I", 0, 0, 0, timescale, 0, 0x55C40000)))
    return box("ftyp", b"iso6", bytes(4), b"iso6dash") + box("moov", box("trak", header, media))


def fragment(start, *boxes, timescale=48000):
    decode_time = box("tfdt", b"\1\0\0\0", round(start * timescale).to_bytes(8))
    track = box("traf", box("tfhd", struct.pack(">II", 0x20000, 1)), decode_time)
    moof = box("moof", box("mfhd", struct.pack(">II", 0, 1)), track)
    return box("styp", b"msdh", bytes(4), b"msdh") + b"".join(boxes) + moof + box("mdat", bytes(16))


def segment_index(fragments, timescale=48000):
    """For fragments of one second each, which follow it at once."""
    references = (struct.pack(">3I", len(one), timescale, 0x90000000) for one in fragments)
    return box("sidx", struct.pack(">5IHH", 0, 1, timescale, 0, 0, 0, len(fragments)), *references)


def playlist(*lines, sequence=0, live=False):
    """A line that is no tag is a segment of one second."""
    head = ["#EXTM3U", "#EXT-X-VERSION:6", "#EXT-X-TARGETDURATION:1", f"#EXT-X-MEDIA-SEQUENCE:{sequence}"]
    body = [line if line.startswith("#") else f"#EXTINF:1.000,\n{line}" for line in lines]
    return "\n".join(head + body + ([] if live else ["#EXT-X-ENDLIST"])) + "\n"


def dated(at=0):
    return f"#EXT-X-PROGRAM-DATE-TIME:{date(EPOCH + at)}"


def daterange(name, at, *attributes, epoch=EPOCH):
    return ",".join([f'#EXT-X-DATERANGE:ID="{name}"', f'START-DATE="{date(epoch + at)}"', *attributes])


def event(at, data, number=None, duration=None):
    attributes = f'presentationTime="{round(at * 1000)}" messageData={quoteattr(as_bytes(data).decode())}'
    attributes += "" if number is None else f' id="{number}"'
    attributes += "" if duration is None else f' duration="{round(duration * 1000)}"'
    return f"<Event {attributes}/>"


def cue_event(at, cue):
    return f'<Event presentationTime="{round(at * 1000)}"><Signal><Binary>{b64(cue)}</Binary></Signal></Event>'


def event_stream(*events, scheme=SCHEME):
    return f'<EventStream schemeIdUri="{scheme}" value="1" timescale="1000">{"".join(events)}</EventStream>'


def period(*parts, attributes='id="0" start="PT0S"'):
    return f"<Period {attributes}>{''.join(parts)}</Period>"


def adaptation(*parts):
    return f'<AdaptationSet mimeType="audio/mp4">{"".join(parts)}</AdaptationSet>'


def representation(*parts, name="a", bandwidth=1000):
    return f'<Representation id="{name}" bandwidth="{bandwidth}">{"".join(parts)}</Representation>'


def mpd(*parts, seconds=3, live_since=None, update="PT0.5S"):
    kind = f'type="static" mediaPresentationDuration="PT{seconds}S"'
    if live_since is not None:
        kind = f'type="dynamic" availabilityStartTime="{date(live_since)}" minimumUpdatePeriod="{update}"'
    return f'<?xml version="1.0"?>\n<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" {kind}>{"".join(parts)}</MPD>'


def write(folder, files):
    """Returns the path of the first."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(as_bytes(content))
    return folder / next(iter(files))


def publish(web, files):
    """Returns the URL of the first."""
    return [web.add("/" + name, content) for name, content in files.items()][0]


def messages(events):
    return [one for one in events if one["type"] in ("tv.sem", "tv.message")]


def label(event):
    """The subject, the id of a date range, the text of the first frame, or the text."""
    if event["type"] == "tv.sem":
        return event["subject"]
    if event["carrier"] == "daterange":
        return event["messageid"]
    return event["data"].get("frames", [event["data"]])[0].get("text")


def labels(events):
    return [label(one) for one in messages(events)]


def timed(events):
    return [(label(one), float(one["mediatime"])) for one in messages(events)]


def labelled(name):
    return lambda event: labels([event]) == [name]


def source_is(state, reason=None):
    def holds(event):
        told = event["data"]
        return event["type"] == "tv.source" and told["state"] == state and reason in (None, told["reason"])

    return holds
