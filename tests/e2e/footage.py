"""A few seconds of real picture and sound from ffmpeg, with messages added, and a page that plays them."""

import mimetypes
import re
import subprocess

from harness import ROOT
from streams import ANNOUNCED, ID3_SCHEME, emsg, id3, packed_audio

SECONDS = 12
PICTURE = "-f lavfi -i color=s=32x32:r=10 -c:v libx264 -preset ultrafast -pix_fmt yuv420p -g 10"
SOUND = "-f lavfi -i anullsrc=r=48000:cl=mono -c:a aac -b:a 8k"
AAC_FRAME = 1024 / 48000
VALIDITY = "urn:mpeg:dash:event:2012"
PLAYERS = {"hls": "hls.js/dist/hls.min.js", "dash": "dashjs/dist/modern/umd/dash.all.min.js"}
PAGE = """<!doctype html><title>Player</title><video muted></video><script src="/sdk/js/tv/semcast-tv.js"></script>
<script>var video = document.querySelector("video"), seen = [], problems = [];</script>"""


def shoot(folder):
    """Gives the files by name: `a.mp4`, `a.aac`, and `a.mpd` with its segments."""
    dash = "-f dash -seg_duration 1 -init_seg_name init.mp4 -media_seg_name s$Number$.m4s a.mpd"
    for options in (f"{PICTURE} -movflags faststart a.mp4", f"{SOUND} a.aac", f"{PICTURE} {dash}"):
        *words, name = options.split()
        subprocess.run(["ffmpeg", "-v", "error", "-nostdin", *words, "-t", str(SECONDS), name], cwd=folder, check=True)
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def audio_segments(aac, tags):
    """Packed audio, about a second each. `tags` has the ID3 frames to put halfway through some of them."""
    frames = []
    while aac:
        size = int.from_bytes(aac[3:6]) >> 5 & 0x1FFF
        frames.append(aac[:size])
        aac = aac[size:]
    segments = {}
    for second in range(SECONDS - 1):
        own, tag = frames[47 * second : 47 * (second + 1)], id3(*tags[second]) if second in tags else b""
        segments[f"s{second}.aac"] = packed_audio(47 * second * AAC_FRAME, *own[:23], tag, *own[23:])
    return segments


def dash_files(files, event_streams, boxes):
    """`boxes` has the time, data and scheme of each `emsg`."""
    files = {name: body for name, body in files.items() if name.endswith((".mpd", ".m4s", "init.mp4"))}
    announced = ANNOUNCED + "".join(f'<InbandEventStream schemeIdUri="{s}" value="1"/>' for s in (ID3_SCHEME, VALIDITY))
    text = files["a.mpd"].decode().replace("<AdaptationSet", event_streams + "<AdaptationSet", 1)
    files["a.mpd"] = text.replace("<Representation", announced + "<Representation", 1)
    for number, (at, data, scheme) in enumerate(boxes):
        name = f"s{int(at) + 1}.m4s"
        body, after_styp = files[name], int.from_bytes(files[name][:4])
        files[name] = body[:after_styp] + emsg(at, data, number, scheme=scheme) + body[after_styp:]
    return files


def host(web, files):
    """With byte ranges, which a `<video>` needs in order to seek."""
    players = {f"{name}.js": (ROOT / "node_modules" / path).read_bytes() for name, path in PLAYERS.items()}
    for name, content in (files | players | {"player.html": PAGE}).items():
        body, kind = content.encode() if isinstance(content, str) else content, mimetypes.guess_type(name)[0]

        def answer(request, body=body, kind=kind or "application/octet-stream"):
            wanted = re.fullmatch(r"bytes=(\d+)-", request.headers.get("range", ""))
            start = int(wanted[1]) if wanted else 0
            headers = {"content_range": f"bytes {start}-{len(body) - 1}/{len(body)}"} if wanted else {}
            status = 206 if wanted else 200
            request.answer(body[start:], status, content_type=kind, content_length=len(body) - start, **headers)

        web.add(f"/{name}", answer)
