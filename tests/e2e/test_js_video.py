"""The JavaScript SDK with a `<video>`, hls.js and dash.js in Chromium. `npm run build` comes first."""

import base64
import json

import pytest
from footage import VALIDITY, audio_segments, dash_files, host, shoot
from harness import inline, until
from streams import (
    ID3_SCHEME,
    SCHEME,
    as_bytes,
    b64,
    date,
    dated,
    daterange,
    event,
    event_stream,
    id3,
    labelled,
    labels,
    mpd,
    period,
    playlist,
    priv,
    source_is,
    text_frame,
    txxx,
    write,
)
from test_js_sdk import SDK, publish, run

pytest_plugins = ["browser"]
FOLLOW = {
    "module": """async ([url, token, options]) => {
      const client = await sdk.connect({ url, token });
      window.unfollow = await client.follow(video, { ...options, onError: (error) => problems.push(error.message) });
    }""",
    "tv": """([url, token, options]) => {
      const link = SemcastTV.connect({ url, token, onError: (problem) => problems.push(problem.detail) });
      window.unfollow = link.follow(video, options);
    }""",
}
START_HLS = "window.hls = new Hls(); hls.loadSource('/a.m3u8'); hls.attachMedia(video);"
START_DASH = "window.player = dashjs.MediaPlayer().create();"
COLLECT = """async () => {
  const converter = new (await import("/sdk/js/dist/semcast-convert.js")).Converter();
  window.collect = async ({ privateData, labels, carrier, time }) => {
    const early = video.currentTime < time, { subject } = await converter.convert(privateData);
    seen.push({ name: subject ?? new TextDecoder().decode(privateData), carrier, early, ...labels });
  };
}"""
TITLE = text_frame("TIT2", "Song")
TAGS = {0: [TITLE, txxx(inline("txxx"))], 1: [priv(inline("priv"))], 4: [txxx(inline("skipped"))], 9: [TITLE]}
RANGES = [
    daterange("a", 0.2, f"X-SEM=0x{as_bytes(inline('hex')).hex()}"),
    daterange("b", 5, "DURATION=6", f'X-SEM="{b64(inline("in force"))}"'),
    daterange("c", 9.9, 'CLASS="com.example"', 'X-NOTE="plain"'),
]


@pytest.fixture(scope="module")
def footage(tmp_path_factory):
    return shoot(tmp_path_factory.mktemp("footage"))


@pytest.fixture
def open_player(visit, web):
    def open_page(files, script=None):
        host(web, files)
        page = visit(f"{publish(web)}/player.html")
        page.evaluate("async () => { window.sdk = await import('/sdk/js/dist/semcast.js'); }")
        page.evaluate(COLLECT)
        if script:
            page.add_script_tag(url=script)
        return page

    return open_page


@pytest.fixture
def hls_page(open_player, footage):
    segments = audio_segments(footage["a.aac"], TAGS)
    return open_player({"a.m3u8": playlist(dated(), *RANGES, *segments)} | segments, "/hls.js")


@pytest.fixture
def dash_page(open_player, footage):
    unnumbered = [event(0.2, inline("first")), event(0.4, inline("second")), event(4.5, inline("skipped"))]
    encoded = f'<Event presentationTime="9600" id="x" contentEncoding="base64">{b64(inline("encoded"))}</Event>'
    streams = event_stream(*unnumbered, encoded, event(11.9, "never"))
    streams += event_stream(event(0.3, "other"), scheme="urn:other")
    boxes = [(0.5, "2026", VALIDITY), (0.6, inline("box"), SCHEME), (0.8, id3(txxx(inline("tag"))), ID3_SCHEME)]
    return open_player(dash_files(footage, streams, [*boxes, (11.8, "never", SCHEME)]), "/dash.js")


@pytest.fixture
def film(open_player, footage, serve, web, tmp_path):
    """A page with a film that has not begun, and a gateway that waits for it."""
    scenes = [event(0.3, "opening"), event(4.5, "skipped"), event(6, "song", duration=5), event(9.4, "kiss")]
    url = web.add("/film.mpd", mpd(period(event_stream(*scenes)), seconds=1000))
    config = f'[[source]]\nname = "film"\ninput = "{url}"\nwait_for_player = true\n'
    page = open_player({"a.mp4": footage["a.mp4"]})
    page.evaluate("video.src = '/a.mp4'")
    config = write(tmp_path, {"semcast.toml": config})
    return page, serve("--offline", "--config", config, "--allow-origin", f"http://{web.host}")


def record_reports(page):
    page.evaluate("""() => {
      const { send } = WebSocket.prototype;
      window.reports = [];
      WebSocket.prototype.send = function (frame) {
        if (frame !== "{}") reports.push(JSON.parse(frame));
        send.call(this, frame);
      };
    }""")


def names_through(page, last):
    page.wait_for_function("(last) => seen.some(({ name }) => name.includes(last))", arg=last)
    seen = page.evaluate("seen")
    assert not any(one["early"] for one in seen)
    return [one["name"] for one in seen]


@pytest.mark.parametrize("flavour", FOLLOW)
def test_events_follow_play_pause_and_seek_and_a_restart(film, flavour):
    page, gateway = film
    listener = gateway.events("after=0")
    listener.through(source_is("up"))
    record_reports(page)
    page.evaluate(FOLLOW[flavour], [gateway.url, gateway.pair("tv")["token"], {"everyMs": 600_000}])
    page.wait_for_function("reports.length")
    assert page.evaluate("reports[0]") == {"position": 0, "paused": True, "rate": 1}
    page.evaluate("video.play()")
    assert labels(listener.through(labelled("opening"))) == ["opening"]

    page.evaluate("video.pause(); video.currentTime = 9")
    page.wait_for_function("reports.at(-1).paused && reports.at(-1).position === 9")
    page.evaluate("video.playbackRate = 0.5; video.play()")
    assert labels(listener.through(labelled("kiss"))) == ["song", "kiss"]
    assert page.evaluate("[reports.at(-1).rate, reports.at(-1).paused]") == [0.5, False]

    page.evaluate("video.pause(); video.currentTime = 7")
    page.wait_for_function("!video.seeking && reports.at(-1).position === 7")
    gateway.kill()
    page.evaluate("reports.length = 0")
    gateway.start()
    page.wait_for_function("reports.length && reports.at(-1).position === 7")
    page.evaluate("video.play().then(() => unfollow())")
    assert page.evaluate("[reports.at(-1).paused, problems]") == [True, []]


@pytest.mark.parametrize("flavour", FOLLOW)
def test_a_stall_is_not_told_as_a_pause(film, flavour):
    page, gateway = film
    gateway.events("after=0").through(source_is("up"))
    told = gateway.events("type=tv.playback")
    record_reports(page)
    page.evaluate("video.playbackRate = 0.1; video.play()")
    page.evaluate(FOLLOW[flavour], [gateway.url, gateway.token, {"everyMs": 100}])
    playing = told.next()
    assert (playing["source"], playing["subject"]) == ("/sources/film", "playing")

    # The element says that it has run out of data, for twice as long as a pause takes to be told.
    page.evaluate("void Object.defineProperty(video, 'readyState', { value: video.HAVE_CURRENT_DATA })")
    page.wait_for_function("reports.filter(({ paused, buffering }) => paused && buffering).length > 8")
    marker = gateway.send("after the stall")
    page.evaluate("video.pause()")
    paused = told.next()
    assert paused["subject"] == "paused" and paused["sequence"] > marker["sequence"]


@pytest.mark.parametrize("flavour", FOLLOW)
def test_reports_repeat_with_a_date_and_a_refusal_is_told_once(film, flavour):
    page, gateway = film
    record_reports(page)
    follow = f"(given) => ({FOLLOW[flavour]})([...given, {{ source: 'x', everyMs: 30, date: () => new Date(5000) }}])"
    page.evaluate(follow, [gateway.url, gateway.token])
    page.wait_for_function("reports.length > 5 && problems.length")
    assert page.evaluate("reports[0]") == {"source": "x", "date": date(5), "paused": True, "rate": 1}
    assert len(page.evaluate("problems")) == 1


def test_a_device_may_not_follow_and_a_revoked_tv_stops(film):
    page, gateway = film
    with pytest.raises(Exception, match="--role tv"):
        page.evaluate(FOLLOW["module"], [gateway.url, gateway.pair()["token"], {}])
    tv = gateway.pair("tv")
    page.evaluate(FOLLOW["module"], [gateway.url, tv["token"], {}])
    gateway.http.delete(f"/v1/devices/{tv['id']}")
    page.wait_for_function("problems.some((problem) => problem.includes('revoked'))")


def test_hls_js_relays_tags_and_date_ranges_to_the_gateway(hls_page, serve, web):
    gateway = serve("--offline", "--allow-origin", f"http://{web.host}")
    listener = gateway.events()
    hls_page.evaluate(
        f"""async ([url, token]) => {{
          const client = await sdk.connect({{ url, token }});
          {START_HLS} sdk.relayHls(hls, client); sdk.relayHls(hls, collect); await video.play();
        }}""",
        [gateway.url, gateway.pair("tv")["token"]],
    )
    assert names_through(hls_page, "priv") == ["hex", "txxx", "priv"]
    hls_page.evaluate("video.currentTime = 9")
    *converted, tag, plain = listener.take(6)
    assert [one["subject"] for one in converted] == ["hex", "txxx", "priv", "in force"]
    assert (tag["scheme"], base64.b64decode(tag["data"]["base64"])) == ("id3", id3(TITLE))
    assert (plain["scheme"], plain["messageid"]) == ("com.example", "c")
    assert json.loads(plain["data"]["text"])["X-NOTE"] == "plain"


def test_the_track_that_hls_js_fills_is_relayed(hls_page):
    hls_page.evaluate(f"() => {{ sdk.relayTrack(video, collect); {START_HLS} return video.play(); }}")
    # Chromium may empty hls.js's new track of the date ranges that were put there before it loaded.
    assert sorted(name for name in names_through(hls_page, "priv") if name != "hex") == ["Song", "priv", "txxx"]


def test_dash_js_relays_every_scheme_or_those_named(dash_page):
    dash_page.evaluate(f"""() => {{
      {START_DASH} window.named = []; sdk.relayDash(player, collect);
      sdk.relayDash(player, ({{ labels }}) => named.push(labels.scheme), {{ schemes: ["urn:other", "{ID3_SCHEME}"] }});
      player.initialize(video, "/a.mpd", true);
    }}""")
    opening = ["first", "other", "second", "box", "tag"]
    assert names_through(dash_page, "tag") == opening
    dash_page.evaluate("player.seek(9)")
    assert names_through(dash_page, "encoded") == [*opening, "encoded"]
    assert dash_page.evaluate("player.reset(), named") == ["urn:other", ID3_SCHEME]
    box = {"name": "box", "carrier": "emsg", "early": False, "scheme": SCHEME, "schemevalue": "1", "messageid": "1"}
    assert dash_page.evaluate("[seen[3], seen.length]") == [box, 6]


def test_a_relay_may_join_dash_js_after_it_has_loaded(dash_page):
    dash_page.evaluate(f"() => {{ {START_DASH} player.initialize(video, '/a.mpd', false); }}")
    dash_page.wait_for_function("video.buffered.length && video.buffered.end(0) > 2")
    dash_page.evaluate("sdk.relayDash(player, collect); video.play()")
    assert sorted(names_through(dash_page, "tag")) == ["box", "first", "other", "second", "tag"]


def test_a_webvtt_track_gives_each_cue_once(open_player, footage):
    cues = [("00.200", json.dumps(inline("one"))), ("00.400", "two"), ("09.300", "three")]
    track = "WEBVTT\n\n" + "".join(f"00:{at} --> 00:{at[:-1]}1\n{text}\n\n" for at, text in cues)
    page = open_player({"a.mp4": footage["a.mp4"], "a.vtt": track})
    page.evaluate("""() => {
      video.innerHTML = '<track kind="metadata" src="/a.vtt">';
      sdk.relayTrack(video, collect);
      video.src = "/a.mp4";
    }""")
    page.wait_for_function("video.textTracks[0].cues?.length")
    page.evaluate("video.play()")
    names_through(page, "two")
    page.evaluate("video.currentTime = 0")
    until(lambda: page.evaluate("video.currentTime") > 0.6)
    page.evaluate("video.currentTime = 9")
    assert names_through(page, "three") == ["one", "two", "three"]


def test_the_relays_take_the_players_own_types():
    options = "--ignoreConfig --strict --noEmit --skipLibCheck --module preserve --target es2022"
    run(SDK / "../../node_modules/.bin/tsc", *options.split(), "test/players.ts", cwd=SDK)
