"""A source that follows Plex. What it shares with Jellyfin is in test_media_servers.py."""

# ruff: noqa: F811

import pytest
from harness import until
from player_source import TOO_LARGE, Source, running  # noqa: F401
from plex import Plex, episode, item, live

ALIEN = item("Alien", ids=["imdb://tt0078748", "tmdb://348"])


def follow(gateway, server, name="lounge", **keys):
    before = len(server.websockets)
    source = Source(gateway, name, server.input, token=server.token(), **keys).up()
    until(lambda: len(server.websockets) > before)
    return source


def test_a_film_with_chapters_and_markers(gateway, running):
    server = running(Plex())
    source = follow(gateway, server)
    lounge = server.client("Lounge")
    markers = [("intro", 100, 190), ("bookmark", 300, 400), ("commercial", 900, 1000)]
    markers += [("credits", 6600, 6700), ("credits", 6800, 7020)]
    chapters = [(0, "One"), (500, "Waking")]
    lounge.play(item("Alien", ids=["imdb://tt0078748", "tmdb://348"], chapters=chapters, markers=markers), 20)
    (playing,) = source.expect("playing Alien")
    assert playing["data"] | {"position": 20} == {
        "state": "playing",
        "title": "Alien",
        "series": None,
        "kind": "film",
        "position": 20,
        "duration": 7020,
        "rate": None,
        "ids": {"imdb": "tt0078748", "tmdb": "348"},
    }
    lounge.report(99.8)
    (intro,) = source.expect("intro")
    assert (intro["carrier"], float(intro["duration"])) == ("film", pytest.approx(90, abs=5))
    lounge.report(350)
    source.is_at(350)
    for position, then in [(499.8, "chapter Waking"), (950, "break start"), (2000, "break end")]:
        lounge.report(position)
        source.expect(then)
    # A scene may follow the first credits. Only the second are `final`.
    for position, remaining in [(6650, 50), (6900, 120)]:
        lounge.report(position)
        assert float(source.expect("credits")[0]["duration"]) == pytest.approx(remaining, abs=5)
    lounge.report(6910, "paused")
    assert source.expect("paused Alien")[0]["data"]["position"] == 6910
    assert source.bad_replies() == 0


def test_a_repeated_offset_does_not_hold_the_playhead_back(gateway, running):
    server = running(Plex())
    source = follow(gateway, server)
    lounge = server.client("Lounge")
    lounge.play(item("Alien", chapters=[(0, "One"), (101, "Two"), (103, "Three")]), 20)
    source.expect("playing Alien")
    lounge.report(100)
    until(lambda: lounge.repeat() or source.playback()["position"] > 103)
    source.expect("chapter Two", "chapter Three")
    lounge.play(item("Aliens"), 1)
    source.expect("playing Aliens")


def test_seeks_and_buffering_do_not_flicker(gateway, running):
    server = running(Plex())
    source = follow(gateway, server)
    lounge = server.client("Lounge")
    lounge.play(item("Alien", chapters=[(0, "One"), (300, "Skipped"), (900.5, "Reached")]), 20, "buffering")
    lounge.report(20)
    source.expect("playing Alien")
    lounge.seek(600)
    source.is_at(600)
    lounge.report(900, "buffering")
    source.is_at(900)
    # Another source, whose pause is told late, shows that as much time has passed here.
    clock = follow(gateway, server, "clock", device="Bedroom")
    server.client("Bedroom").play(bedtime := item("Aliens"))
    clock.expect("playing Aliens")
    server.players[-1].play(bedtime, 1, "paused")
    clock.expect("paused Aliens")
    assert (source.playback()["state"], source.playback()["position"]) == ("playing", 900)
    lounge.report(900)
    source.expect("chapter Reached")


def test_episodes_follow_each_other_whatever_becomes_of_the_session_key(gateway, running):
    server = running(Plex())
    source = follow(gateway, server)
    lounge = server.client("Lounge")
    lounge.play(episode("Secrets", "Dark", 1, 1))
    (playing,) = source.expect("playing Secrets")
    assert (playing["data"]["kind"], playing["data"]["series"]) == ("episode", "Dark")
    lounge.play(episode("Lies", "Dark", 1, 2))
    source.expect("playing Lies")
    lounge.stop()
    lounge.listed = False
    asked = len(server.asked("/status/sessions"))
    lounge.play(episode("Past and Present", "Dark", 1, 3))
    until(lambda: len(server.asked("/status/sessions")) > asked)
    lounge.listed = True
    source.expect("playing Past and Present")
    lounge.report(700)
    lounge.stop(new_key=True)
    assert source.expect("stopped Past and Present")[0]["data"]["position"] == pytest.approx(700, abs=20)


def test_live_tv_music_and_photos(gateway, running):
    server = running(Plex())
    source = follow(gateway, server)
    server.client("Frame").play(item("Holiday", type="photo"))
    lounge = server.client("Lounge")
    lounge.play(live("News", "BBC One"), 10)
    programme, playing = source.expect("programme News", "playing News")
    assert (programme["servicename"], playing["data"]["kind"], playing["data"]["duration"]) == ("BBC One", "live", None)
    lounge.play(live("Snooker"), 10)
    assert "servicename" not in source.expect("programme Snooker", "playing Snooker")[0]
    lounge.play(item("Heroes", 371, type="track", grandparentTitle="David Bowie"))
    (playing,) = source.expect("playing Heroes")
    assert (playing["data"]["kind"], playing["data"]["series"]) == ("music", None)
    assert source.bad_replies() == 0


def test_who_is_let_in(gateway, running):
    trusting = running(Plex(trusting=True))
    trusting.client("Lounge").play(item("Alien", guid="com.plexapp.agents.imdb://tt0078748?lang=en"), 83.5, "paused")
    (paused,) = Source(gateway, "trusted", trusting.input).expect("paused Alien")
    assert (paused["data"]["position"], paused["data"]["ids"]) == (83.5, {"imdb": "tt0078748"})

    server = running(Plex())
    Source(gateway, "none", server.input).reaches(reason="bad_token")
    Source(gateway, "guest", server.input, token=server.token("Bob")).reaches(reason="bad_token")
    until(lambda: not server.websockets)
    source = follow(gateway, server, "revoked")
    server.revoke(list(server.users)[-1])
    server.client("Lounge").play(ALIEN)
    source.reaches(state="down", reason="bad_token")


def test_a_bad_reply_costs_only_itself(gateway, running):
    server = running(Plex())
    source = follow(gateway, server)
    lounge = server.client("Lounge")
    lounge.play(ALIEN, 100)
    source.expect("playing Alien")
    server.notify("timeline", TimelineEntry=[{"itemID": "1", "state": 5}])
    server.notify("hologram", Hologram={"new": True})
    unreadable = ['{"NotificationContainer": {', "[" * 100_000]
    for one in unreadable:
        server.push(one)
    until(lambda: source.bad_replies() == len(unreadable))
    mine = {"sessionKey": lounge.session_key, "ratingKey": ALIEN["ratingKey"]}
    odd = [7, {}, {"sessionKey": []}, mine, mine | {"state": "levitating", "viewOffset": "soon"}]
    server.notify("playing", PlaySessionStateNotification=[*odd, mine | {"state": "playing", "viewOffset": 900_000}])
    source.is_at(900)

    for title, fault in [("Two", (500, "")), ("Three", (200, "<html>")), ("Four", (200, " " * TOO_LARGE))]:
        server.faults["/library/metadata"] = fault
        lounge.play(item(title), 5)
        source.expect(f"playing {title}")
    server.faults = {"/status/sessions": (200, '{"MediaContainer": ')}
    before = source.bad_replies()
    lounge.stop()
    odd_markers = [{"type": "intro"}, {}, {"type": "credits", "startTimeOffset": "6000000", "endTimeOffset": 7020000}]
    lounge.play(item("Five", type="hologram", Marker=odd_markers, Guid=[{}, {"id": "no scheme"}]), 6100)
    until(lambda: source.bad_replies() > before)
    server.faults = {}
    assert source.expect("playing Five", "credits")[0]["data"]["kind"] == "other"
    assert len(server.asked("/:/websockets")) == 1

    # Nothing is told of a message that is too large, though it may cost the connection.
    server.notify("playing", Padding="x" * TOO_LARGE)
    lounge.report(6200, "paused")
    source.expect("paused Five")
