"""A source that follows Jellyfin. What it shares with Plex is in test_media_servers.py."""

# ruff: noqa: F811

import json
import re
from functools import partial

import pytest
from harness import until
from jellyfin import Jellyfin, channel, episode, item, message
from player_source import TOO_LARGE, Source, disclosed, running, side_by_side  # noqa: F401
from test_doctor import doctor, examine

ALIEN = item("Alien", ProviderIds={"Imdb": "tt0078748", "Tmdb": "348"})


def follow(gateway, server, name="lounge", **keys):
    before = len(server.subscriptions)
    source = Source(gateway, name, server.input, **{"token": server.token()} | keys).up()
    until(lambda: len(server.subscriptions) > before)
    return source


def code_of(source, besides=None):
    """The Quick Connect code that the source shows."""

    def shown():
        health = source.health()
        found = health["reason"] == "sign_in" and re.search(r"\b\d{6}\b", health["detail"])
        return found and found[0] != besides and found[0]

    return until(shown)


def test_an_episode_with_chapters_and_segments(gateway, running):
    server = running(Jellyfin(base="/jellyfin", clock_error=-3600))
    source = follow(gateway, server)
    lounge = server.client("Lounge")
    chapters = [(0, "Cold open"), (500, "The cave"), (2000, "End Credits")]
    first = episode("Lies", "Dark", 1, 2, chapters=chapters, ProviderIds={"Tvdb": "6350"})
    parts = [("Recap", 100, 160), ("Intro", 200, 290), ("Unknown", 600, 700), ("Commercial", 900, 1000)]
    server.mark(first, *parts, ("Outro", 2800, 2900), ("Preview", 2950, 3000))

    lounge.play(first, 20)
    (playing,) = source.expect("playing Lies")
    assert playing["data"] | {"position": 20} == {
        "state": "playing",
        "title": "Lies",
        "series": "Dark",
        "kind": "episode",
        "position": 20,
        "duration": 3000,
        "rate": None,
        "ids": {"tvdb": "6350"},
    }
    lounge.report(130)
    (recap,) = source.expect("recap")
    assert (recap["carrier"], float(recap["duration"])) == ("film", pytest.approx(30, abs=5))
    for position, then in [(199.8, "intro"), (499.8, "chapter The cave")]:
        lounge.report(position)
        source.expect(then)
    lounge.report(650)
    source.is_at(650)
    lounge.report(950)
    source.expect("break start")
    # The server's own segments go before a chapter's name.
    lounge.report(1999.8)
    source.expect("break end", "chapter End Credits")
    lounge.report(2850)
    source.expect("credits")
    lounge.report(2960, paused=True)
    source.expect("preview", "paused Lies")
    assert source.playback()["position"] == 2960

    lounge.stop()
    lounge.play(episode("Past and Present", "Dark", 1, 3), 1)
    source.expect("playing Past and Present")
    assert len(server.asked("/jellyfin/MediaSegments")) == 2 and source.bad_replies() == 0


def test_positions_that_the_server_made_up_do_not_move_the_playhead(gateway, running):
    server = running(Jellyfin())
    source = follow(gateway, server)
    lounge = server.client("Lounge")
    lounge.play(server.mark(ALIEN, ("Outro", 300, 7020)), 10)
    source.expect("playing Alien")
    lounge.count_on(400)
    # Another client's arrival has the server send every session at once.
    server.client("Bedroom")
    until(lambda: "Bedroom" in str(source.player()))
    assert source.playback()["position"] < 100
    lounge.report(20, paused=True)
    source.expect("paused Alien")


def test_what_is_paused_when_the_gateway_arrives_is_asked_for(gateway, running):
    server = running(Jellyfin())
    server.client("Lounge").play(ALIEN, 83.5, paused=True)
    (paused,) = Source(gateway, "lounge", server.input, token=server.token()).expect("paused Alien")
    assert (paused["data"]["position"], paused["data"]["kind"]) == (83.5, "film")
    assert paused["data"]["ids"] == {"imdb": "tt0078748", "tmdb": "348"}


def test_live_tv_and_music(gateway, running):
    server = running(Jellyfin())
    source = follow(gateway, server)
    lounge = server.client("Lounge")
    lounge.play(channel("BBC One", "News"))
    programme, playing = source.expect("programme News", "playing News")
    assert (programme["servicename"], programme["data"]["duration"]) == ("BBC One", 1800)
    assert (playing["data"]["kind"], playing["data"]["duration"]) == ("live", None)
    lounge.play(channel("BBC Two", "Snooker"))
    assert source.expect("programme Snooker", "playing Snooker")[0]["servicename"] == "BBC Two"
    lounge.play(item("Heroes", 371, Type="Audio", MediaType="Audio"))
    assert source.expect("playing Heroes")[0]["data"]["kind"] == "music"


def test_each_version_with_each_kind_of_token(gateway, running):
    """The server does not say when it refuses a subscription, as it does three of these. They are polled."""

    def scene(version, user):
        server = running(Jellyfin(version))
        film = item("Alien", chapters=[(0, "One"), (6000, "Credits")])
        lounge = server.client("Lounge", "Bob")
        lounge.play(server.mark(film, ("Outro", 6000, 6500)), 6100)
        source = Source(gateway, f"{version}-{user}", server.input, token=server.token(user))
        _, credits = source.expect("playing Alien", "credits")
        assert float(credits["duration"]) == pytest.approx(920 if version == "10.9.11" else 400, abs=30)
        lounge.play(item("Aliens"))
        source.expect("playing Aliens")
        assert source.bad_replies() == 0

    versions = "10.9.11", "10.10.7", "10.11.5", "12.0.0", "13.2.0"
    side_by_side(*(partial(scene, version, user) for version in versions for user in ("Ann", None, "Bob")))


def test_quick_connect_signs_in_once_and_again_when_it_must(gateway, running):
    server = running(Jellyfin())
    other = running(Jellyfin(name="Next door"))
    server.client("Lounge").play(ALIEN, paused=True)
    sources = _, revoked, moved, removed = [Source(gateway, name, server.input) for name in ("a", "b", "c", "d")]
    expired = [code_of(source) for source in sources]
    assert expired[0] in gateway.run("sources").stdout and expired[0] in gateway.log()
    examine(gateway).says("problem", "source a", expired[0], "Quick Connect")
    server.expire_codes()
    # One user signs all of them in. If two had the same device id, the server would revoke the earlier token.
    tokens = [server.approve(code_of(source, besides=old)) for source, old in zip(sources, expired, strict=True)]
    secrets = list(server.approved)
    for source in sources:
        source.up().expect("paused Alien")
    assert set(server.grants) == set(tokens)

    gateway.restart()
    for source in sources:
        source.up()
    assert len(server.asked("/QuickConnect/Initiate")) == 2 * len(sources)

    server.revoke(tokens[1])
    moved.change(input=other.input)
    removed.remove()
    added_again = Source(gateway, removed.name, server.input)
    assert code_of(moved) in other.codes
    moved.change(input=server.input)
    tokens += [
        server.approve(code_of(source, besides=next(iter(other.codes)))) for source in (revoked, moved, added_again)
    ]
    for source in sources:
        source.up()
    told = disclosed(gateway)
    assert [secret for secret in tokens + secrets if secret in told] == []
    assert other.tokens_seen == set()
    assert len(server.asked("/QuickConnect/Initiate")) == 2 * len(sources) + 3


def test_why_it_cannot_be_followed(gateway, running):
    server = running(Jellyfin())
    server.quick_connect = False
    assert "Quick Connect" in Source(gateway, "disabled", server.input).reaches(reason="bad_token")["detail"]
    doctor(server.input).says("problem", "source jellyfin", "Quick Connect", "token")

    source = follow(gateway, server, "revoked", token=(token := server.token()))
    server.revoke(token)
    source.reaches(state="down", reason="bad_token")

    elsewhere = running(Jellyfin(base="/jellyfin"))
    Source(gateway, "no-base", f"jellyfin://{elsewhere.host}", token=elsewhere.token()).reaches(reason="unrecognised")


def test_a_bad_message_costs_only_itself(gateway, running):
    server = running(Jellyfin())
    source = follow(gateway, server)
    lounge = server.client("Lounge")
    lounge.play(ALIEN, 100, paused=True)
    source.expect("paused Alien")
    unreadable = ['{"MessageType": "Sess', "[" * 100_000, message("Sessions", Data="none"), message("Sessions")]
    harmless = [message("LibraryChanged", Data={}), message("Hologram", Data=[1]), message("ForceKeepAlive", Data=-1)]
    for one in unreadable + harmless:
        server.push(one)
    until(lambda: source.bad_replies() == len(unreadable))

    odd = [7, None, {}, {"Id": "x", "NowPlayingItem": "film", "PlayState": []}]
    newer = item("Aliens", Type="Hologram", Chapters=[{"Name": "No start"}, 5], ProviderIds={"Tmdb": None}, New=[{}])
    lounge.item, lounge.checked_in = newer, server.now()
    server.push(message("Sessions", Data=[*odd, lounge.describe() | {"Later": {"a": 1}}]))
    assert source.expect("paused Aliens")[0]["data"]["kind"] == "other"

    for title, fault in [("Three", (500, "")), ("Four", (200, "<html>")), ("Five", (200, " " * TOO_LARGE))]:
        server.faults["/MediaSegments"] = fault
        lounge.play(item(title, chapters=[(0, "One"), (6000, "Credits")]), 6100)
        source.expect(f"playing {title}", "credits")
    lounge.play({"Id": "0" * 31 + "1", "Name": "Bare"}, 5)
    assert source.expect("playing Bare")[0]["data"]["duration"] is None
    assert len(server.asked("/socket")) == 1

    # Nothing is told of a message that is too large, though it may cost the connection.
    server.push(json.dumps(message("Sessions", Data=[], Padding="x" * TOO_LARGE)))
    lounge.report(9, paused=True)
    source.expect("paused Bare")


def test_a_client_that_has_fallen_silent_has_stopped_and_the_socket_is_kept_alive(gateway, running):
    refusing = running(Jellyfin())
    Source(gateway, "refused", refusing.input, token="wrong").reaches(reason="bad_token")
    asked = len(refusing.requests)

    server = running(Jellyfin(keep_alive=8, clock_error=3600))
    sources = {}
    clients = {}
    for name, silence in ("long-dead", 200), ("paused", 200), ("alive", 0), ("dying", 28):
        clients[name] = server.client(name)
        clients[name].play(ALIEN, 100, paused=name == "paused")
        clients[name].fall_silent_for(silence)
        sources[name] = follow(gateway, server, name, device=name)
    sources["paused"].expect("paused Alien")
    sources["alive"].expect("playing Alien")
    sources["dying"].expect("playing Alien")
    sources["dying"].expect("stopped Alien")
    assert "NowPlayingItem" in clients["dying"].describe()
    assert len(server.asked("/socket")) == len(sources), "a socket was not kept alive"
    assert len(refusing.requests) == asked, "a wrong token was tried again"
    for name, source in sources.items():
        clients[name].play(item("Aliens"))
        source.expect("playing Aliens")
