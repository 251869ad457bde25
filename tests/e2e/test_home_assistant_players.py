"""A `media_player` of real Home Assistant drives a source."""

import signal

import pytest
from harness import semcast, until
from home_assistant import MediaPlayer
from screening import Audience

pytest_plugins = ["broker", "home_assistant"]
pytestmark = pytest.mark.home_assistant

SHEET = "time,event\n2,title\n500,missed\n1002,egg\n1500,missed\n6000,credits\n"


@pytest.fixture
def follow(home, serve, tmp_path):
    """Starts a gateway whose source is `lounge`."""
    (library := tmp_path / "films").mkdir()
    (library / "Alien {tmdb-348}.csv").write_text(SHEET)

    def start(source, *options, token=None, reason="connected"):
        audience = Audience(serve("--offline", "--library", library, *options))
        audience.token = token or home.new_token("semcast")
        body = {"name": "lounge", "input": source, "token": audience.token}
        audience.gateway.http.post("/v1/sources", json=body).raise_for_status()
        audience.waits_for(reason)
        return audience

    return start


@pytest.fixture
def tv(home):
    return MediaPlayer(home.start().onboard())


def about(position):
    """The slack is for a busy machine."""
    return pytest.approx(position + 4, abs=5)


def test_a_film_is_played_paused_sought_replaced_and_stopped(tv, follow):
    audience = follow(tv.input)
    tv.play("Alien")
    playing = audience.hears("playing Alien", "title")["playing Alien"]["data"]
    assert (playing["kind"], playing["duration"], playing["rate"]) == ("film", 7020, None)

    tv.set("buffering")
    tv.set("playing", 1000)
    assert float(audience.hears("egg")["egg"]["mediatime"]) == pytest.approx(1002, abs=0.01)
    tv.set("paused", 1010, age=100)
    assert audience.hears("paused Alien")["paused Alien"]["data"]["position"] == 1010
    # Some integrations leave the position and its time as they were before the pause.
    tv.set("playing")
    assert audience.hears("playing Alien")["playing Alien"]["data"]["position"] == about(1010)
    tv.set("playing", volume_level=0.3)
    tv.set("playing", 900, age=100)
    audience.hears("egg")
    tv.set("playing", 6100)
    audience.hears("credits")

    tv.play("Secrets", kind="tvshow", media_series_title="Dark", media_season=1, media_episode="1")
    episode = audience.hears("playing Secrets")["playing Secrets"]["data"]
    assert (episode["kind"], episode["series"]) == ("episode", "Dark")
    for state in ("idle", "off", "unavailable"):
        tv.stop(state)
        audience.hears("stopped Secrets")
        tv.play("Secrets")
        audience.hears("playing Secrets")
    audience.hears_no_more()


@pytest.mark.parametrize("shift", [-600, 600])
def test_a_position_counts_by_home_assistants_own_clock(home, follow, shift):
    home.shift_clock(shift)
    tv = MediaPlayer(home.start().onboard())
    # It is on before the gateway comes, so no change tells the time.
    tv.play("Alien", position=3000, age=100)
    audience = follow(tv.input)
    assert until(audience.playback)["position"] == about(3100)
    tv.set("playing", 960, age=40)
    audience.listener.through(lambda event: event["subject"] == "egg")
    assert audience.playback()["position"] == about(1002)


def test_an_apple_tv_does_not_flicker(tv, follow):
    audience = follow(tv.input)
    app = {"app_id": "com.netflix.Netflix", "app_name": "Netflix", "kind": "video"}
    # The menu plays previews.
    for title, duration in [("Preview one", 45), ("Preview two", None), (None, 90)]:
        tv.play(title, duration=duration, **app)
        tv.stop()

    # The title comes late, and `idle` comes and goes around the recap.
    tv.play(None, duration=None, **app)
    tv.set("playing", 1, media_duration=3000)
    tv.set("playing", media_title="Secrets")
    audience.hears("playing Secrets")
    tv.stop()
    tv.play("Secrets", position=30, duration=3000, **app)
    tv.set("paused", 30)
    tv.set("playing", 90)
    until(lambda: audience.playback()["position"] >= 90)
    audience.hears_no_more()

    tv.set("paused", 100)
    audience.hears("paused Secrets")
    tv.stop("standby")
    audience.hears("stopped Secrets")


def test_kodis_ids_find_the_sheet(tv, follow):
    audience = follow(tv.input)
    ids = {"imdb": "tt0078748", "tmdb": "348"}
    tv.play("Das unheimliche Wesen", media_content_id=ids)
    heard = audience.hears("playing Das unheimliche Wesen", "title")
    assert heard["playing Das unheimliche Wesen"]["data"]["ids"] == ids


def test_a_player_with_no_position_gives_states_only(tv, follow):
    audience = follow(tv.input)
    tv.play("Alien", position=None, duration=None)
    assert audience.hears("playing Alien")["playing Alien"]["data"]["position"] is None
    audience.waits_for("no_position")
    tv.set("paused")
    audience.hears("paused Alien")
    tv.set("playing", 1000)
    audience.hears("playing Alien", "egg")
    audience.waits_for("connected")


def test_live_tv_gives_programmes_and_their_sensor(home, broker, tv, follow):
    home.join(broker)
    audience = follow(tv.input, "--mqtt", broker.url)

    def shows(title, channel):
        def read():
            sensor = home.state("sensor.semcast_lounge_programme")
            return sensor.get("state"), sensor.get("attributes", {}).get("channel")

        until(lambda: read() == (title, channel))

    def tune(title, channel):
        tv.play(title, position=None, duration=None, kind="channel", media_channel=channel)
        heard = audience.hears(f"playing {title}", f"programme {title}")
        assert heard[f"playing {title}"]["data"]["kind"] == "live"
        assert heard[f"programme {title}"]["servicename"] == channel
        shows(title, channel)

    shows("unknown", None)
    tune("News", "WKRP (7.1)")
    tune("天気予報", "NHK総合")
    tv.play("Brazil")
    audience.hears("playing Brazil")
    shows("unknown", None)
    tune("天気予報", "NHK総合")

    # A webOS TV says only that it is on, and gives the channel as the title.
    tv.set("on", media_channel=None, media_title=None, media_content_type=None)
    audience.hears("stopped 天気予報")
    shows("unknown", None)
    tv.set("on", media_title="Das Erste", media_content_type="channel")
    audience.hears("playing Das Erste", "programme Das Erste")
    assert home.complaints() == []


def test_an_entity_that_is_misspelt_or_removed_is_named(home, tv, follow):
    audience = follow(f"{tv.input}_2", reason="no_such_player")
    assert "media_player.speaker" in audience.source()["detail"]
    other = MediaPlayer(home, f"{tv.entity}_2")
    audience.waits_for("connected")
    tv.play("Elsewhere")
    other.play("Brazil")
    audience.hears("playing Brazil")
    home.http.delete(f"/api/states/{other.entity}").raise_for_status()
    audience.hears("stopped Brazil")
    audience.waits_for("no_such_player")

    # With no entity named, it takes the only one.
    audience.gateway.http.patch("/v1/sources/lounge", json={"input": "homeassistant://127.0.0.1"}).raise_for_status()
    until(lambda: f"media_player.speaker, {tv.entity}" in (audience.source()["detail"] or ""))
    home.http.delete("/api/states/media_player.speaker").raise_for_status()
    audience.hears("playing Elsewhere")


def test_a_wrong_or_revoked_token_is_named_and_never_shown(home, tv, follow):
    audience = follow(tv.input, token="not-a-kinuta", reason="bad_token")
    doctor = semcast("doctor", "--no-discovery", f"{tv.input}?token=not-a-kinuta")
    assert doctor.returncode and "token" in doctor.stdout and "kinuta" not in doctor.stdout + doctor.stderr

    token = home.new_token("second")
    audience.gateway.http.patch("/v1/sources/lounge", json={"token": token}).raise_for_status()
    audience.waits_for("connected")
    tv.play("Brazil")
    audience.hears("playing Brazil")
    home.revoke("second")
    audience.waits_for("bad_token")
    audience.hears("stopped Brazil")
    shown = audience.gateway.log() + str(audience.source())
    assert token not in shown and "kinuta" not in shown


def test_a_frozen_or_restarted_home_assistant_is_found_again(home, tv, follow):
    audience = follow(tv.input)
    tv.play("Brazil")
    audience.hears("playing Brazil")
    home.process.send_signal(signal.SIGSTOP)
    audience.hears("stopped Brazil")
    home.process.send_signal(signal.SIGCONT)
    audience.hears("playing Brazil")
    home.stop()
    audience.hears("stopped Brazil")
    audience.waits_for("off")
    home.start()
    tv.play("Alien", position=1000)
    audience.hears("playing Alien")
    audience.waits_for("connected")
