"""`semcast mux` on DASH and HLS that ffmpeg packaged, judged by `scan`, ffmpeg, hls.js and dash.js."""

import json
import mimetypes
import re
import shutil
import subprocess

import pytest
from footage import PLAYERS
from harness import ENV, PATIENCE, ROOT, scan, semcast
from streams import id3, priv, ticks

pytest_plugins = ["browser"]
FRAME = 1 / 25
ROWS = [(0, "opening", "<a> & b"), (1.96, "goal", "田中"), (2, "card", "x"), (2, "card", "y"), (5.5, "end", "z")]
FILM = "-f lavfi -i testsrc=s=160x90:r=25 -f lavfi -i sine=r=48000 -t 6 -b:a 16k"
FILM += " -c:v libx264 -preset ultrafast -pix_fmt yuv420p -bf 2 -g 50 film.mp4"
DASH = "-i ../film.mp4 -c copy -f dash -seg_duration 2"
HLS = "-c copy -f hls -hls_time 2 -hls_playlist_type vod"
TS = f"-i ../film.mp4 {HLS}"
RECIPES = {
    "timeline": f"{DASH} -map 0:v -map 0:v -map 0:a -adaptation_sets id=0,streams=0,1 id=1,streams=2",
    "template": f"{DASH} -use_timeline 0",
    "list": f"{DASH} -use_template 0",
    "ranges": f"{DASH} -single_file 1",
    "indexed ranges": f"{DASH} -single_file 1 -global_sidx 1",
    "on demand": f"{DASH} -single_file 1 -global_sidx 1",
    "periods": f"{DASH} -an",
    "ts": TS,
    "late picture": f"-itsoffset 0.5 -i ../film.mp4 -i ../film.mp4 -map 0:v -map 1:a {HLS}",
    "tables apart": f"{TS} -hls_flags single_file",
    "wrap": f"{TS} -output_ts_offset 95440",
    "dated ranges": f"{TS} -hls_flags single_file+program_date_time",
    "fmp4": f"{TS} -hls_segment_type fmp4",
    "fmp4 ranges": f"{TS} -hls_segment_type fmp4 -hls_flags single_file",
    "multivariant": f"{TS} -map 0:v -map 0:v -map 0:a -b:v:0 50k -b:v:1 90k -master_pl_name a.m3u8",
    "aac": "-i ../film.mp4 -vn -c copy -f segment -segment_time 2 -segment_list",
    "ac3": "-i ../film.mp4 -vn -ar 44100 -c ac3 -f segment -segment_time 2 -segment_list",
}
PACKED = ["aac", "ac3"]
MPDS, PLAYLISTS = list(RECIPES)[:7], list(RECIPES)[7:-1]
CASES = [("emsg", kind) for kind in MPDS] + [("id3", kind) for kind in PLAYLISTS]
CASES += [("mpd", kind) for kind in ("timeline", "on demand", "periods")]
CASES += [("daterange", kind) for kind in ("late picture", "dated ranges", "fmp4", "multivariant")]


def ffmpeg(*arguments, tool="ffmpeg", level="error", cwd=None):
    command = [tool, "-v", level, *arguments]
    done = subprocess.run(command, cwd=cwd, env=ENV, stdin=subprocess.DEVNULL, capture_output=True, timeout=PATIENCE)
    assert (done.returncode, done.stderr.decode()) == (0, "")
    return done.stdout.decode()


def rewrite(path, pattern, new):
    text, count = re.subn(pattern, new, path.read_text(), flags=re.DOTALL)
    assert count
    path.write_text(text)


def package(folder, kind):
    folder.mkdir()
    manifest = folder / ("a.mpd" if kind in MPDS else "a.m3u8")
    options = re.split(r" (?!id=1)", RECIPES[kind])
    if kind == "multivariant":
        options += ["-var_stream_map", "v:0,agroup:a v:1,agroup:a a:0,agroup:a", "v%v.m3u8"]
    else:
        options += [manifest.name, f"s%d.{kind}"] if kind in PACKED else [manifest.name]
    ffmpeg(*options, cwd=folder)
    if kind == "on demand":
        for file in sorted(folder.glob("*.mp4")):
            data = file.read_bytes()
            index = data.index(b"sidx") - 4
            end = index + int.from_bytes(data[index : index + 4])
            base = f'<SegmentBase indexRange="{index}-{end - 1}"><Initialization range="0-{index - 1}"/></SegmentBase>'
            rewrite(manifest, rf"({file.name}</BaseURL>\s*)<SegmentList.*?</SegmentList>", rf"\1{base}")
    if kind == "periods":
        period = re.search(r"<Period.*</Period>", manifest.read_text(), re.DOTALL)[0]
        second = period.replace('id="0" start="PT0.0S"', 'id="1" start="PT2S"')
        second = second.replace('startNumber="1"', 'startNumber="2" presentationTimeOffset="25600"')
        second = second.replace('t="0" d="25600" r="2"', 't="25600" d="25600" r="1"')
        rewrite(manifest, r"<Period.*</Period>", period.replace(' r="2"', "") + second)
    if kind == "tables apart":
        tables = '#EXT-X-MAP:URI="a.ts",BYTERANGE="564@0"'
        rewrite(manifest, r"(#EXTINF\S+\s\S+:)(\d+)@0", lambda one: f"{tables}\n{one[1]}{int(one[2]) - 564}@564")
    if kind in PACKED:
        start = 10
        for number, length in enumerate(re.findall(r"EXTINF:([\d.]+)", manifest.read_text())):
            stamp = id3(priv(ticks(start).to_bytes(8), "com.apple.streaming.transportStreamTimestamp"))
            segment = folder / f"s{number}.{kind}"
            segment.write_bytes(stamp + segment.read_bytes())
            start += float(length)


@pytest.fixture(scope="module")
def shelf(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shelf")
    ffmpeg(*FILM.split(), cwd=folder)
    return folder


@pytest.fixture
def packaged(shelf, tmp_path):
    def copy(kind):
        if not (shelf / kind).exists():
            package(shelf / kind, kind)
        return next(shutil.copytree(shelf / kind, tmp_path / "in put").glob("a.m[p3]*"))

    return copy


@pytest.fixture
def mux(web, tmp_path):
    def run(carrier, source, output=None, rows=ROWS, refusal=None):
        sheet, output = tmp_path / "cues.csv", output or tmp_path / "out" / f"b{source.suffix}"
        sheet.write_text("time,event,who\n" + "".join(f"{at},{event},{who}\n" for at, event, who in rows))
        before, url = contents(tmp_path), f"http://{web.host}/show.js"
        done = semcast("mux", "--cues", sheet, "--carrier", carrier, "--definition-url", url, source, output)
        if refusal:
            assert (done.returncode, refusal in done.stderr) == (1, True), done.stderr
            assert contents(tmp_path) == before
            return None
        assert done.returncode == 0, done.stderr
        after = contents(tmp_path)
        assert all(after[path] == data for path, data in before.items() if path.name != "show.js")
        assert all(path.is_relative_to(output.parent) for path in after.keys() - before.keys())
        web.add("/show.js", (output.parent / "show.js").read_text())
        return output

    return run


@pytest.fixture
def check_rows(web):
    def check(manifest, carrier, times, rows=ROWS):
        events, summary = scan(manifest, "--allow-host", web.host)
        assert "WARN" not in summary
        assert [(one["type"], one["subject"], one["data"]["who"]) for one in events] == [
            ("tv.sem", event, who) for _, event, who in rows
        ]
        assert {one["carrier"] for one in events} == {carrier}
        assert [float(one["mediatime"]) for one in events] == pytest.approx(times, abs=FRAME)

    return check


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def playable(manifest):
    """ffmpeg reads only timelines well, even in its own MPDs. For the others, it gets each track's parts in a row."""
    text = manifest.read_text()
    if manifest.suffix != ".mpd" or "<SegmentTimeline" in text:
        return [manifest]
    base, tracks = re.search(r"<BaseURL>(.*/)<|$", text)[1] or "", []
    for number, track in enumerate(re.findall(r"<Representation .*?</Representation>", text, re.DOTALL)):
        folder = manifest.parent / base
        if whole := re.search("<BaseURL>(.*)<", track):
            tracks.append(folder / whole[1])
            data, spans = tracks[-1].read_bytes(), re.findall(r'ange="(\d+)-(\d+)"', track)
            for start, last in ((int(start), int(last)) for start, last in spans):
                while start <= last:
                    assert data[start + 4 : start + 8] in (b"ftyp", b"moov", b"sidx", b"emsg", b"moof", b"mdat")
                    start += int.from_bytes(data[start : start + 4])
                assert start == last + 1
        else:
            parts = [folder / f"init-stream{number}.m4s", *sorted(folder.glob(f"chunk-stream{number}-*"))]
            tracks.append("concat:" + "|".join(map(str, parts)))
    return tracks


def packets(manifest):
    """The checksum of each, once ffmpeg has decoded them all without a warning."""
    streams = ["-map", "0:v?", "-map", "0:a?"]
    outputs = [*streams, "-c", "copy", "-f", "framemd5", "-", *streams, "-f", "null", "/dev/null"]
    lines = [line for part in playable(manifest) for line in ffmpeg("-i", part, *outputs, level="warning").splitlines()]
    found = sorted(line.split(",")[:6] for line in lines if not line.startswith("#"))
    assert len(found) > 40
    return found


def probe(path, *options):
    return json.loads(ffmpeg("-of", "json", *options, path, tool="ffprobe"))


def starts(manifest):
    """Of the first picture and of the first sample."""
    streams = probe(manifest, "-show_entries", "stream=codec_type,start_time")["streams"]
    times = {stream["codec_type"]: float(stream["start_time"]) for stream in streams}
    return times["video"], min(times.values())


def after(start, rows=ROWS):
    return [start + at for at, *_ in rows]


@pytest.mark.parametrize(("carrier", "kind"), CASES)
def test_the_rows_come_back_and_the_media_is_unchanged(packaged, mux, check_rows, carrier, kind):
    source = packaged(kind)
    output, expected = mux(carrier, source), packets(source)
    if kind in MPDS or kind in PACKED:
        start = 10 if kind in PACKED else 0
    else:
        picture, sample = starts(source)
        start = picture - sample if carrier == "daterange" else picture % (2**33 / 90000)
    shutil.rmtree(source.parent)
    check_rows(output, "emsg" if carrier == "id3" and "fmp4" in kind else carrier, after(start))
    assert packets(output) == expected


@pytest.mark.parametrize(("carrier", "kind"), [("mpd", "periods"), ("emsg", "timeline"), ("daterange", "ts")])
def test_the_manifest_only_gains_lines_however_it_was_saved(packaged, mux, carrier, kind):
    source = packaged(kind)
    text = source.read_text().replace('"utf-8"', '"UTF-8"').replace("\n", "\r\n")
    source.write_bytes(text.replace("UTF-8", "UTF-16").encode("utf-16"))
    lines = mux(carrier, source).read_bytes().decode().splitlines(keepends=True)
    assert "".join(line for line in lines if not re.search("Event|DATE", line)) == text
    assert all(line.endswith("\r\n") for line in lines)


def test_ffprobe_sees_the_tags_and_late_joiners_get_a_prefetch(packaged, shelf, mux):
    source = packaged("ts")
    ffmpeg("-stream_loop", "3", "-i", shelf / "film.mp4", "-an", *HLS.split(), "-y", source)
    output = mux("id3", source, rows=[(0, "first", "a"), (21, "last", "b")])
    found = probe(output, "-select_streams", "d", "-show_packets", "-show_streams", "-show_data")
    assert [stream["codec_name"] for stream in found["streams"]] == ["timed_id3"]
    texts = ["".join(line[51:] for line in packet["data"].splitlines()) for packet in found["packets"]]
    assert ["prefetch" in text for text in texts] == [True, False, True, True, False]
    times = [float(packet["pts_time"]) - starts(source)[0] for packet in found["packets"]]
    assert times == pytest.approx([0, 0, 10, 20, 21], abs=0.001)


@pytest.mark.parametrize("carrier", ["id3", "daterange"])
def test_time_runs_on_across_a_discontinuity_and_rounded_lengths(packaged, mux, check_rows, carrier):
    source = packaged("ts")
    ffmpeg("-i", "a2.ts", "-c", "copy", "-output_ts_offset", "100", "advert.ts", cwd=source.parent)
    rewrite(source, r"(#EXTINF:[\d.]+,\n)a2.ts", r"#EXT-X-DISCONTINUITY\n\1advert.ts")
    (picture, sample), (advert, _) = starts(source.parent / "a0.ts"), starts(source.parent / "advert.ts")
    if carrier == "id3":
        rewrite(source, r"2.000000,\na0", r"2.4,\na0")
    times = [*after(picture, ROWS[:-1]), advert + 1.5] if carrier == "id3" else after(picture - sample)
    check_rows(mux(carrier, source), carrier, times)


@pytest.mark.parametrize("carrier", ["mpd", "emsg"])
def test_time_counts_from_the_offset_and_the_periods_start(packaged, mux, check_rows, carrier):
    source, rows = packaged("periods"), ROWS[:4]
    rewrite(source, r'<Period id="0".*?</Period>', "")
    rewrite(source, r'start="PT2S"', 'start="PT30S" duration="PT4S"')
    check_rows(mux(carrier, source, rows=rows), carrier, after(30, rows), rows)


@pytest.mark.parametrize("kind", ["template", "ranges"])
def test_a_period_that_is_played_again_has_its_own_cues(packaged, mux, check_rows, kind):
    source, rows = packaged(kind), [(1, "first", "a"), (9, "second", "b")]
    rewrite(source, r'<Period id="0" start="PT0.0S"(.*</Period>)', r'<Period duration="PT6S"\1<Period\1')
    rewrite(source, "PT6.0S", "PT12S")
    check_rows(mux("emsg", source, rows=rows), "emsg", [1, 9], rows)


@pytest.mark.parametrize("kind", ["ts", "fmp4 ranges"])
def test_a_segment_that_is_played_again_has_its_own_cues(packaged, mux, check_rows, kind):
    source, rows = packaged(kind), [(1, "first", "a"), (9, "second", "b")]
    start, _ = starts(source)
    rewrite(source, r"(#EXTINF.*)#EXT-X-ENDLIST", r"\1#EXT-X-DISCONTINUITY\n\g<0>")
    check_rows(mux("id3", source, rows=rows), "id3" if kind == "ts" else "emsg", [start + 1, start + 3], rows)


def test_ranges_of_i_frames_follow_their_pictures(packaged, mux):
    source = packaged("dated ranges")
    frames = probe(source.parent / "a.ts", "-select_streams", "v", "-show_packets")["packets"]
    ranges = [f"#EXTINF:2,\n#EXT-X-BYTERANGE:3760@{one['pos']}\na.ts\n" for one in frames if "K" in one["flags"]]
    (source.parent / "i.m3u8").write_text("#EXTM3U\n#EXT-X-I-FRAMES-ONLY\n" + "".join(ranges))
    variants = '#EXT-X-STREAM-INF:BANDWIDTH=1\na.m3u8\n#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=1,URI="i.m3u8"\n'
    (source.parent / "all.m3u8").write_text(f"#EXTM3U\n{variants}")

    def pictures(folder):
        data, found = (folder / "a.ts").read_bytes(), re.findall(r"(\d+)@(\d+)", (folder / "i.m3u8").read_text())
        parts = [[data[at : at + 188] for at in range(int(at), int(at) + int(size), 188)] for size, at in found]
        return [[one for one in part if int.from_bytes(one[1:3]) & 0x1FFF == 0x100] for part in parts]

    assert pictures(mux("id3", source.parent / "all.m3u8").parent) == pictures(source.parent)


@pytest.mark.parametrize(
    ("carrier", "kind"),
    [("mpd", "list"), ("emsg", "timeline"), ("emsg", "ranges"), ("id3", "fmp4"), ("daterange", "multivariant")],
)
def test_the_output_may_stand_beside_the_input(packaged, mux, web, carrier, kind):
    source = packaged(kind)
    output = mux(carrier, source, source.with_stem("new"))
    events, _ = scan(output, "--allow-host", web.host)
    assert [event["subject"] for event in events] == [event for _, event, _ in ROWS]
    assert packets(output) == packets(source)
    added = {path.suffix for path in source.parent.glob("new-media/*")}
    assert bool(added - {".m3u8"}) == (carrier in ("emsg", "id3"))


@pytest.mark.parametrize(
    ("carrier", "kind", "pattern", "new", "refusal"),
    [
        ("id3", "ts", "a1.ts", "https://cdn.example/a1.ts", "is remote"),
        ("emsg", "list", '<SegmentURL media="', '<SegmentURL media="https://cdn.example/', "is remote"),
        ("id3", "ts", "#EXTINF", '#EXT-X-KEY:METHOD=AES-128,URI="k"\n#EXTINF', "encrypted"),
        ("id3", "ts", "a1.ts", "../cues.csv", "outside the manifest's folder"),
        ("daterange", "ts", "a1.ts", "..%2Fcues.csv", "outside the manifest's folder"),
        ("mpd", "list", "chunk-stream1-00002.m4s", "../cues.csv", "outside the manifest's folder"),
        ("daterange", "ts", "a2.ts", "gone.ts", "gone.ts"),
        ("id3", "ts", "a2.ts", "a.m3u8", "is not MP4"),
        ("id3", "dated ranges", r"BYTERANGE:\d+@0", "BYTERANGE:999999@0", "the manifest asks for"),
        ("emsg", "timeline", "PT6.0S", "PT5S", "line 6 of the sheet is at 5.500 s, past the end"),
        ("daterange", "ts", r"#EXTINF:[\d.]+,\na2.ts", "", "past the end"),
        ("id3", "ac3", "$", "", "not AAC"),
        ("daterange", "list", "$", "", "mpd and emsg"),
        ("mpd", "ts", "$", "", "id3 and daterange"),
    ],
)
def test_what_cannot_be_done_is_named_and_nothing_is_written(packaged, mux, carrier, kind, pattern, new, refusal):
    source = packaged(kind)
    rewrite(source, pattern, new)
    mux(carrier, source, refusal=refusal)


def test_a_fault_in_the_last_segment_leaves_nothing_and_no_input_is_overwritten(packaged, mux):
    source = packaged("list")
    mux("emsg", source, source, refusal="never overwritten")
    rewrite(source, "init-stream0.m4s", "init.mpd")
    mux(
        "emsg",
        source,
        (source.parent / "init-stream0.m4s").rename(source.parent / "init.mpd"),
        refusal="never overwritten",
    )
    last = source.parent / "chunk-stream0-00003.m4s"
    last.write_bytes(last.read_bytes()[:-9])
    mux("emsg", source, refusal="cut short")


@pytest.mark.parametrize(("carrier", "kind", "other"), [("mpd", "list", "b.m3u8"), ("id3", "ts", "b.ts")])
def test_a_folder_or_another_kind_of_file_is_not_taken_for_the_manifest(packaged, tmp_path, carrier, kind, other):
    source = packaged(kind)
    (tmp_path / "cues.csv").write_text("time,event\n1,goal")
    flags = ["--cues", tmp_path / "cues.csv", "--carrier", carrier, "--definition-url", "http://tv.example/a.js"]
    before = contents(tmp_path)
    for given, output, words in [
        (source, "out/", "is a folder"),
        (source, "out", "is the new manifest"),
        (source, other, "is the new manifest"),
        (source.parent, source.name, "name the manifest"),
    ]:
        assert words in semcast("mux", *flags, given, f"{tmp_path}/{output}").stderr
    assert contents(tmp_path) == before


def test_a_link_in_the_outputs_folder_is_not_followed(packaged, mux, tmp_path):
    source = packaged("ts")
    for folder in (source.parent / "v", tmp_path / "out", tmp_path / "elsewhere"):
        folder.mkdir()
    (tmp_path / "out/v").symlink_to(tmp_path / "elsewhere")
    (source.parent / "a1.ts").rename(source.parent / "v/a1.ts")
    rewrite(source, "a1.ts", "v/a1.ts")
    assert "b-media/v/a1.ts" in mux("id3", source).read_text()
    assert not contents(tmp_path / "elsewhere")


def test_real_presentations_keep_their_own_events(corpus, mux, web, tmp_path):
    folder, rows = corpus / "streaming", [(0.25, "goal", "a"), (0.75, "card", "b")]
    cases = [("emsg", folder / "emsg-v0/manifest.mpd"), ("id3", folder / "hls/id3-boundary/output.m3u8")]
    cases += [("mpd", path) for path in folder.glob("mpd/*.mpd")]
    cases += [("daterange", path) for path in folder.glob("hls/*.m3u8")]

    def events(manifest):
        found, _ = scan(manifest, "--allow-host", web.host)
        return [(one["type"], one.get("subject"), one.get("messageid"), one.get("mediatime")) for one in found]

    for number, (carrier, source) in enumerate(cases):
        new = events(mux(carrier, source, tmp_path / str(number) / source.name, rows))
        added = [(subject, float(at)) for kind, subject, _, at in new if kind == "tv.sem"]
        assert [subject for subject, _ in added] == ["goal", "card"], source
        assert added[1][1] - added[0][1] == pytest.approx(0.5, abs=0.002), source
        assert {one[:3] for one in new if one[0] != "tv.sem"} == {one[:3] for one in events(source)}, source


PAGE = """<!doctype html><title>Player</title><video muted autoplay></video><script src="player.js"></script>
<script>var video = document.querySelector("video"), seen = [];</script>"""
PLAY = {
    "hls": """(url) => {
      const hls = new Hls(), ems = (bytes) => new TextDecoder().decode(bytes).match(/{"is_[^}]*}/g) ?? [];
      hls.on(Hls.Events.FRAG_PARSING_METADATA, (_, { samples }) => {
        seen.push(...samples.flatMap(({ pts, data }) => ems(data).map((em) => [pts, em])));
      });
      video.addEventListener("ended", () => {
        const ranges = Object.values(hls.latestLevelDetails.dateRanges);
        seen.push(...ranges.map((range) => [range.startTime, ...ems(range.attr.hexadecimalInteger("X-SEM"))]));
      });
      hls.loadSource(url);
      hls.attachMedia(video);
    }""",
    "dash": """(url) => {
      const player = dashjs.MediaPlayer().create();
      // By default it looks for due events every 100 ms, and one cue lies 40 ms before the end of its Period.
      player.updateSettings({ streaming: { events: { eventControllerRefreshDelay: 5 } } });
      player.on("urn:semcast:em", ({ event }) => {
        const data = event.messageData;
        seen.push([event.calculatedPresentationTime, typeof data == "string" ? data : new TextDecoder().decode(data)]);
      }, null, { mode: dashjs.MediaPlayer.events.EVENT_MODE_ON_START });
      player.initialize(video, url, true);
    }""",
}


def host(web, files):
    for name, body in files.items():

        def answer(request, body=body, name=name):
            wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", request.headers.get("range", ""))
            part = body[int(wanted[1]) : int(wanted[2]) + 1] if wanted else body
            kind = mimetypes.guess_type(name)[0] or "application/octet-stream"
            request.answer(part, 206 if wanted else 200, content_type=kind, content_length=len(part))

        web.add(f"/{name}", answer)


@pytest.mark.parametrize(
    ("carrier", "kind"),
    [
        ("mpd", "periods"),
        ("emsg", "periods"),
        ("emsg", "on demand"),
        ("id3", "late picture"),
        ("id3", "fmp4 ranges"),
        ("id3", "aac"),
        ("daterange", "ts"),
    ],
)
def test_players_raise_the_events(packaged, mux, visit, web, carrier, kind):
    output, player = mux(carrier, packaged(kind)), "dash" if kind in MPDS else "hls"
    files = {path.name: path.read_bytes() for path in output.parent.iterdir()}
    script = (ROOT / "node_modules" / PLAYERS[player]).read_bytes()
    host(web, files | {"player.html": PAGE.encode(), "player.js": script})
    page = visit(f"http://{web.host}/player.html")
    page.evaluate("video.onplaying = () => { video.playbackRate = 2; }; null")
    page.evaluate(PLAY[player], f"/{output.name}")
    page.wait_for_function("(count) => seen.length >= count", arg=len(ROWS) + 1)
    seen = [(at, json.loads(text)) for at, text in page.evaluate("seen")]
    cues = sorted((em["index"], at) for at, em in seen if not em.get("sEM_prefetch"))
    assert len({index for index, _ in cues}) == len(seen) - 1 == len(ROWS)
    start = {"late picture": 0.5 + 1024 / 48000, "fmp4 ranges": 2 * FRAME, "ts": 2 * FRAME}.get(kind, 0)
    # hls.js dates a segment from its first sound or decode time, which reordering puts two frames before its picture.
    slack = 2.5 * FRAME if carrier == "daterange" else FRAME
    assert [at for _, at in cues] == pytest.approx(after(start), abs=slack)
