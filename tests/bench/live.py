#!/usr/bin/env python3
"""Measures how late the events of a live HLS and a live DASH stream reach a listener.

ffmpeg packages both in real time, and an origin on loopback adds events to their manifests. An event is due when its
moment is on screen: in DASH by the manifest's clock, and in HLS three target durations behind the end of the first
playlist, counted from when the origin sent that.
"""

import argparse
import json
import math
import os
import re
import secrets
import statistics
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

SILENCE = "ffmpeg -v error -nostdin -re -f lavfi -i anullsrc=r=48000:cl=mono -c:a aac -b:a 8k"
# Seconds between events. It does not divide a segment, so events fall at every phase of the reloads.
SPACING = 0.23
PATIENCE = 30


def field(pattern: str, text: str) -> str:
    return str(re.findall(pattern, text)[0])


def instant(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


def numbers(start: float, end: float) -> range:
    """The events between two times. Event N is at N times the spacing."""
    return range(math.ceil(start / SPACING), math.ceil(end / SPACING))


class Hls:
    name, manifest, ready = "HLS", "live.m3u8", "live3.ts"
    options = "-f hls -hls_time 1 -hls_list_size 6 -hls_flags program_date_time+temp_file"

    def __init__(self) -> None:
        self.offset = math.nan

    def with_events(self, text: str) -> str:
        dates = [instant(one) for one in re.findall(r"PROGRAM-DATE-TIME:(\S+)", text)]
        end = dates[-1] + float(re.findall(r"EXTINF:([\d.]+)", text)[-1])
        hold_back = 3 * int(field(r"TARGETDURATION:(\d+)", text))
        for number in numbers(dates[0], end):
            start = datetime.fromtimestamp(number * SPACING, UTC).isoformat(timespec="microseconds")
            text += f'#EXT-X-DATERANGE:ID="{number}",START-DATE="{start}"\n'
        if math.isnan(self.offset):
            self.offset = time.time() - (end - hold_back)
        return text


class Dash:
    name, manifest, ready = "DASH", "live.mpd", "chunk-stream0-00004.m4s"
    options = "-f dash -seg_duration 1 -window_size 6 -update_period 1"

    def __init__(self) -> None:
        self.offset = math.nan

    def with_events(self, text: str) -> str:
        since = instant(field(r'availabilityStartTime="(.+?)"', text))
        self.offset = since + float(field(r'suggestedPresentationDelay="PT([\d.]+)S"', text))
        now = time.time() - since
        listed = numbers(max(now - 6, 0), now + 3)
        events = "".join(f'<Event id="{n}" presentationTime="{round(n * SPACING * 1000)}"/>' for n in listed)
        stream = f'<EventStream schemeIdUri="urn:example:bench" timescale="1000">{events}</EventStream>'
        return text.replace("<AdaptationSet", stream + "<AdaptationSet", 1)


@contextmanager
def running(command: list[str], folder: Path, **env: str) -> Iterator[None]:
    with subprocess.Popen(command, cwd=folder, env=os.environ | env, stdin=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


@contextmanager
def origin(stream: Hls | Dash, folder: Path) -> Iterator[str]:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            file = folder / Path(self.path).name
            if not file.is_file():
                return self.send_error(404)
            body = stream.with_events(file.read_text()).encode() if file.name == stream.manifest else file.read_bytes()
            self.send_response(200)
            self.send_header("content-length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/{stream.manifest}"
        finally:
            server.shutdown()


def wait_for(file: Path) -> Path:
    deadline = time.monotonic() + PATIENCE
    while not file.exists():
        if time.monotonic() > deadline:
            raise SystemExit(f"{file.name} never appeared")
        time.sleep(0.02)
    return file


def lateness(stream: Hls | Dash, binary: Path, count: int) -> list[float]:
    """Milliseconds from each event's due time until a listener has read it."""
    with ExitStack() as stack:
        folder, token = Path(stack.enter_context(tempfile.TemporaryDirectory())), secrets.token_hex()
        stack.enter_context(running([*SILENCE.split(), *stream.options.split(), stream.manifest], folder))
        wait_for(folder / stream.ready)
        url = stack.enter_context(origin(stream, folder))
        serve = f"serve --listen 127.0.0.1:0 --data-dir data --no-discovery --offline --source live={url}"
        stack.enter_context(
            running([str(binary), *serve.split()], folder, SEMCAST_ADMIN_TOKEN=token, SEMCAST_LOG="warn")
        )
        address = wait_for(folder / "data/address").read_text().strip().removeprefix("http://")
        listener = stack.enter_context(closing(HTTPConnection(address, timeout=PATIENCE)))
        headers = {"authorization": f"Bearer {token}", "accept": "text/event-stream"}
        listener.request("GET", "/v1/events?type=tv.message", headers=headers)
        heard: list[tuple[int, float]] = []
        for line in listener.getresponse():
            now = time.time()
            if line.startswith(b"data:"):
                heard.append((int(json.loads(line[5:])["messageid"]), now))
            if len(heard) == count:
                break
    if not heard or [number for number, _ in heard] != list(range(heard[0][0], heard[0][0] + count)):
        raise SystemExit(f"{stream.name}: events were lost, repeated or out of order")
    return [(now - stream.offset - number * SPACING) * 1000 for number, now in heard]


def main() -> None:
    release = Path(__file__).resolve().parents[2] / "target/release/semcast"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=os.environ.get("SEMCAST_BIN", release))
    parser.add_argument("--events", type=int, default=100, help="how many to time in each stream")
    arguments = parser.parse_args()
    streams: list[Hls | Dash] = [Hls(), Dash()]
    for stream in streams:
        late = lateness(stream, arguments.binary.resolve(), arguments.events)
        figures = f"median {statistics.median(late):.1f} ms late, worst {max(late, key=abs):.1f} ms"
        print(f"live {stream.name}: {len(late)} events, {figures}")


if __name__ == "__main__":
    main()
