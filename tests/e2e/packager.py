"""Live streams from ffmpeg, and an origin that adds events to them on their way out."""

import re
import subprocess
from datetime import datetime

from air import section
from harness import inline, until
from streams import ANNOUNCED, ID3_PID, ID3_STREAM, Programme, b64, daterange, emsg, event, event_stream, id3, txxx
from web import Server

FFMPEG_PMT_PID = 0x1000


class Origin(Server):
    """A web server that can come back on the port of one that has stopped."""

    def __init__(self, routes, port=0):
        self.port = port
        super().__init__()
        self.routes = routes

    def server_bind(self):
        self.server_address = ("127.0.0.1", self.port)
        super().server_bind()


class Packager:
    """Every second has two events, numbered in order: an even one in the manifest, and an odd one in the segment."""

    manifest: str
    options: str

    def __init__(self, folder):
        self.folder, self.origin = folder, None
        source = "-v error -nostdin -re -f lavfi -i anullsrc=r=48000:cl=mono -t 120 -c:a aac -b:a 8k"
        self.ffmpeg = subprocess.Popen(["ffmpeg", *source.split(), *self.options.split(), self.manifest], cwd=folder)

    def open(self):
        until((self.folder / self.manifest).exists)
        self.origin = Origin(self, self.origin.server_port if self.origin else 0)
        return f"http://{self.origin.host}/{self.manifest}"

    def close(self):
        self.ffmpeg.kill()
        self.ffmpeg.wait()
        if self.origin:
            self.origin.close()

    def get(self, path):
        file = self.folder / path.removeprefix("/")
        if not file.is_file():
            return None
        if file.name == self.manifest:
            return self.with_events(file.read_text())
        number = re.fullmatch(r"s(\d+)", file.stem)
        return self.with_message(int(number[1]), file.read_bytes()) if number else file.read_bytes()


class Hls(Packager):
    manifest = "live.m3u8"
    options = "-f hls -hls_time 1 -hls_list_size 6 -hls_flags program_date_time+temp_file -hls_segment_filename s%d.ts"
    carriers = ["daterange", "id3"]

    def with_events(self, text):
        for when, second in re.findall(r"PROGRAM-DATE-TIME:(\S+)\ns(\d+)\.ts", text):
            number, start = 2 * int(second), datetime.fromisoformat(when).timestamp()
            text += daterange(number, 0.25, f'X-SEM="{b64(inline(n=number))}"', epoch=start) + "\n"
        return text

    def with_message(self, second, data):
        stream, start = Programme(), None
        for packet in (data[at : at + 188] for at in range(0, len(data), 188)):
            if int.from_bytes(packet[1:3]) & 0x1FFF == FFMPEG_PMT_PID:
                table = packet[5 : 8 + packet[7]]
                stream.counters[FFMPEG_PMT_PID] = packet[3]
                stream.put(FFMPEG_PMT_PID, section(2, int.from_bytes(table[3:5]), table[8:-4] + ID3_STREAM))
                continue
            stream.packets.append(packet)
            if start is None and b"\0\0\1\xc0" in packet:
                pts = int.from_bytes(packet.partition(b"\0\0\1\xc0")[2][5:10])
                start = ((pts >> 33 & 7) << 30 | (pts >> 17 & 0x7FFF) << 15 | pts >> 1 & 0x7FFF) / 90000
        stream.counters[ID3_PID] = second
        return stream.tag(start + 0.75, id3(txxx(inline(n=2 * second + 1)))).take()


class Dash(Packager):
    manifest = "live.mpd"
    options = "-f dash -seg_duration 1 -window_size 6 -update_period 1 -media_seg_name s$Number$.m4s"
    carriers = ["mpd", "emsg"]

    def with_events(self, text):
        first = int(re.search(r'startNumber="(\d+)"', text)[1]) - 1
        events = (event(second + 0.25, inline(n=2 * second), second) for second in range(first, first + 8))
        text = text.replace("<AdaptationSet", event_stream(*events) + "<AdaptationSet", 1)
        text = text.replace("<Representation", ANNOUNCED + "<Representation", 1)
        return re.sub(r'suggestedPresentationDelay="\w+"', 'suggestedPresentationDelay="PT3S"', text)

    def with_message(self, number, data):
        second, after_styp = number - 1, int.from_bytes(data[:4])
        return data[:after_styp] + emsg(second + 0.75, inline(n=2 * second + 1), 1000 + second) + data[after_styp:]
