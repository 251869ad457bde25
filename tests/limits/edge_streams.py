import subprocess
import time
from itertools import pairwise

import pytest
from edges import KIB, MIB, after, lasting, passes, refusal, scanned
from harness import BINARY, ENV, semcast, until
from streams import (
    ANNOUNCED,
    adaptation,
    box,
    dated,
    daterange,
    emsg,
    event,
    event_stream,
    fragment,
    id3,
    init_segment,
    labelled,
    labels,
    messages,
    mpd,
    packed_audio,
    period,
    playlist,
    priv,
    publish,
    representation,
    ts_segment,
    txxx,
    write,
)

TEMPLATE = '<SegmentTemplate initialization="i" media="$RepresentationID$$Number$" duration="1"/>'
IN_BAND = mpd(period(adaptation(ANNOUNCED, representation(TEMPLATE))), seconds=2)


def in_band(*segments):
    return {"a.mpd": IN_BAND, "i": init_segment()} | {f"a{n + 1}": one for n, one in enumerate(segments)}


@pytest.mark.parametrize("where", ["file", "server"])
def test_a_manifests_size(tmp_path, web, where):
    def manifest(size):
        files = {"a.mpd": mpd(period(event_stream(event(0, "a")))).ljust(size)}
        return write(tmp_path, files) if where == "file" else publish(web, files)

    assert labels(scanned(manifest(16 * MIB))[0]) == ["a"]
    assert "16 MiB" in refusal(semcast("scan", "--offline", manifest(16 * MIB + 1)))


@pytest.mark.parametrize("kind", ["elements", "nests", "attributes", "segments", "long map"])
def test_a_full_manifest_of_the_smallest_parts(kind):
    room = 16 * MIB - KIB
    manifest = {
        "elements": lambda: mpd(period(event_stream(event(0, "a")), "<a/>" * (room // 4))),
        "nests": lambda: mpd(period(event_stream(event(0, "a")), "<a><b/></a>" * 499_000)),
        "attributes": lambda: mpd(period(event_stream(event(0, "a")), '<a b="" c="" d=""/>' * (room // 19))),
        "segments": lambda: playlist(dated(), daterange("a", 0), "#EXTINF:1,\ns\n" * (room // 13)),
        "long map": lambda: playlist(f'#EXT-X-MAP:URI="{"i" * MIB}"', *["s"] * 10_000),
    }[kind]()
    done = semcast("scan", "--offline", "-", stdin=manifest.encode())
    assert done.stdout.count("tv.message") == 1 if done.returncode == 0 else "limit" in refusal(done)


def test_elements_of_a_manifest():
    def of(count):
        """The manifest, its Period, the stream and its event are four."""
        manifest = mpd(period(event_stream(event(0, "a")), "<a/>" * (count - 4)))
        return semcast("scan", "--offline", "-", stdin=manifest.encode())

    assert "tv.message" in passes(of(1_000_000))
    assert "1000000 elements" in refusal(of(1_000_001))


@pytest.mark.parametrize(("fitting", "url"), [(200_000, "s"), (63, "i" * MIB)], ids=["count", "bytes"])
def test_segments_of_a_playlist(fitting, url):
    def of(count):
        text = playlist(f'#EXT-X-MAP:URI="{url}"', dated(), daterange("a", 0), *["#EXT-X-GAP", "s"] * count)
        return semcast("scan", "--offline", "-", stdin=text.encode())

    assert "tv.message" in passes(of(fitting))
    assert "200000 segments, or 64 MiB" in refusal(of(fitting + 1))


@pytest.mark.memory(512)
def test_events_of_a_playlist():
    def ranges(count):
        line = daterange("@", 0)
        return playlist(dated(), *(line.replace("@", str(n)) for n in range(count)), "s").encode()

    assert semcast("scan", "--offline", "-", stdin=ranges(100_000)).stdout.count("tv.message") == 100_000
    assert "100000 events" in refusal(semcast("scan", "--offline", "-", stdin=ranges(100_001)))


@pytest.mark.waits
def test_the_wait_for_a_manifest(web):
    def main(seconds):
        files = {"a.m3u8": "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nb.m3u8\n", "s": ts_segment(0, (0.5, "m"))}
        return publish(web, files | {"b.m3u8": after(seconds, playlist("s"))})

    assert labels(scanned(main(9))[0]) == ["m"]
    with lasting(10):
        assert "10" in refusal(semcast("scan", "--offline", main(11)))


def test_a_segments_size(web):
    def segment(second, size):
        start = fragment(second, emsg(second + 0.5, f"m{second}", second))
        return start + box("free", bytes(size - len(start) - 8))

    events, warnings = scanned(publish(web, in_band(segment(0, 64 * MIB + 1), segment(1, 64 * MIB))))
    assert labels(events) == ["m1"] and "64 MiB" in warnings


@pytest.mark.waits
@pytest.mark.parametrize(("seconds", "found"), [(19, ["m0", "m1"]), (21, ["m1"])])
def test_the_wait_for_a_segment(web, seconds, found):
    first, second = (fragment(n, emsg(n + 0.5, f"m{n}", n)) for n in range(2))
    assert labels(scanned(publish(web, in_band(after(seconds, first), second)))[0]) == found


def test_a_messages_size(tmp_path):
    segments = (fragment(past, emsg(past + 0.5, b"x" * (256 * KIB + past), past)) for past in (0, 1))
    events, warnings = scanned(write(tmp_path, in_band(*segments)))
    assert labels(events) == ["x" * 256 * KIB] and "256 KiB" in warnings


@pytest.mark.parametrize("label", ["scheme", "value"])
def test_a_messages_labels(tmp_path, label):
    segments = (fragment(n, emsg(n + 0.5, f"m{n}", n, **{label: "x" * (1024 + n)})) for n in (0, 1))
    events, warnings = scanned(write(tmp_path, in_band(*segments)))
    assert labels(events) == ["m0"] and "1024" in warnings


def test_a_messages_id():
    events, warnings = scanned(playlist(dated(), daterange("x" * 1024, 0), daterange("y" * 1025, 0), "s").encode())
    assert labels(events) == ["x" * 1024] and "1024" in warnings


def test_frames_of_a_tag():
    events, _ = scanned(packed_audio(0, 5, id3(*(txxx(f"f{n}", str(n)) for n in range(257))), 5))
    assert [frame["text"] for frame in messages(events)[0]["data"]["frames"]] == [f"f{n}" for n in range(256)]


def test_attributes_of_a_date_range():
    line = daterange("a", 0, *(f'X-{n}="v"' for n in range(255)))
    (found,) = messages(scanned(playlist(dated(), line, "s").encode())[0])
    assert "X-253" in found["data"]["attributes"] and "X-254" not in found["data"]["attributes"]


def test_representations_of_a_period(web):
    def track(name):
        return adaptation(f'<InbandEventStream schemeIdUri="urn:{name}"/>', representation(TEMPLATE, name=name))

    files = {f"{name}1": fragment(0, emsg(0.5, name, scheme=f"urn:{name}")) for name in "abcdefghj"}
    url = publish(web, {"a.mpd": mpd(period(*map(track, "abcdefghj")), seconds=1), "i": init_segment()} | files)
    assert len(labels(scanned(url)[0])) == sum(web.hits[f"/{name}"] for name in files) == 8


@pytest.mark.waits
def test_reloading(serve, web):
    asked = []

    def manifest(request):
        asked.append(time.monotonic())
        request.answer(mpd(period(), live_since=0, update="PT0.001S"), 200 if len(asked) < 12 else 503)

    serve("--offline", "--source", web.add("/a.mpd", manifest))
    until(lambda: len(asked) >= 18, 60)
    assert asked[11] - asked[1] >= 2.4 and max(b - a for a, b in pairwise(asked)) < 8.5


@pytest.mark.parametrize(("missing", "found"), [(999, ["m"]), (1000, [])])
def test_missing_segments_in_a_row(tmp_path, missing, found):
    files = {"a.m3u8": playlist(*(f"gone{n}" for n in range(missing)), "s"), "s": ts_segment(0, (0.5, "m"))}
    assert labels(scanned(write(tmp_path, files))[0]) == found


def test_a_manifests_depth_and_events():
    def manifest(levels, count):
        events = event_stream(*(event(0, "a", number) for number in range(count)))
        return mpd(period(events, "<a>" * (levels - 2) + "</a>" * (levels - 2))).encode()

    assert semcast("scan", "--offline", "-", stdin=manifest(64, 100_000)).stdout.count("tv.message") == 100_000
    assert "64" in refusal(semcast("scan", "--offline", "-", stdin=manifest(65, 1)))
    assert "100000 events" in refusal(semcast("scan", "--offline", "-", stdin=manifest(3, 100_001)))


def test_a_binary_frame_of_a_tag():
    events, _ = scanned(packed_audio(0, 5, id3(priv(bytes(4 * KIB)), priv(bytes(4 * KIB + 1))), 5))
    assert [frame["base64"] is None for frame in messages(events)[0]["data"]["frames"]] == [False, True]


@pytest.mark.waits
def test_tries_of_a_live_segment(serve, web):
    def listing(request):
        request.answer(playlist(*(f"s{n}" for n in range(3 + int(time.monotonic() - start))), live=True))

    start = time.monotonic()
    for number in range(60):
        web.add(f"/s{number}", None if number == 4 else ts_segment(number, (number + 0.5, f"m{number}")))
    gateway = serve("--offline", "--source", web.add("/a.m3u8", listing))
    gateway.events("after=0").through(labelled("m15"))
    assert web.hits["/s4"] == 4


@pytest.mark.waits
def test_segments_in_a_row_that_time_out(web):
    files = {"a.m3u8": playlist(*"abcd")} | dict.fromkeys("abcd", web.hang)
    with lasting(60):
        subprocess.run([BINARY, "scan", "--offline", publish(web, files)], env=ENV, capture_output=True, check=True)
    assert [web.hits[f"/{name}"] for name in "abcd"] == [1, 1, 1, 0]


@pytest.mark.memory(512)
def test_messages_waiting_for_their_time(serve, web):
    """Each segment lasts a second, and holds 70,000 messages for the next day."""

    def segment(number):
        return fragment(number, *(emsg(80_000 + n / 100, "m", number * 70_000 + n) for n in range(70_000)))

    files = in_band(*map(segment, range(3))) | {"a.mpd": IN_BAND.replace("PT2S", "PT3S")}
    gateway = serve("--offline", "--source", publish(web, files))
    until(lambda: "10000 messages" in gateway.log())


def test_a_breaks_length_where_none_is_given():
    events, _ = scanned(playlist("s", "#EXT-X-CUE-OUT", *["#EXTINF:100,\ns"] * 40, "#EXT-X-CUE-IN", "s").encode())
    start, end = (float(one["mediatime"]) for one in events if one["type"] == "tv.break")
    assert end - start == 3600
