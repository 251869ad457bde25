"""The stand-ins for Jellyfin, Plex and Cast, as those services' usual Python clients see them. No gateway runs."""

import contextlib
import queue
import uuid
from concurrent.futures import ThreadPoolExecutor

import cast
import httpx
import jellyfin
import plex
import pychromecast
import pytest
from harness import PATIENCE, until
from jellyfin_apiclient_python import JellyfinClient
from jellyfin_apiclient_python.discovery import discover_servers
from jellyfin_apiclient_python.exceptions import HTTPException
from lan import ip
from namespace import inside
from plexapi.exceptions import BadRequest, Unauthorized
from plexapi.gdm import GDM
from plexapi.server import PlexServer
from pychromecast.discovery import CastBrowser, SimpleCastListener
from pychromecast.models import CastInfo, HostServiceInfo
from zeroconf import Zeroconf


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


def started(stack, server):
    return stack.enter_context(contextlib.closing(server))


def jellyfin_client(server, token=None):
    client = JellyfinClient(allow_multiple_clients=True)
    client.config.app("A test", "1.0", "Laptop", "laptop-1")
    client.config.data["auth.ssl"] = False
    if token:
        known = {"address": server.url, "Id": server.id, "AccessToken": token, "DateLastAccessed": "2026-01-01"}
        client.authenticate({"Servers": [known]}, discover=False)
    return client


def subscribe(stack, server, client):
    """The lists of sessions that the client is sent, from the moment that the server has read its request."""
    lists = queue.Queue()
    client.callback = lambda kind, data: kind == "Sessions" and lists.put(data["value"])
    client.start(websocket=True)
    stack.callback(client.stop)
    until(lambda: client.wsc.wsc and client.wsc.wsc.sock and client.wsc.wsc.sock.connected)
    until(lambda: server.keep_alives or not server.kept_alive)
    before = server.keep_alives
    client.wsc.send("SessionsStart", "0,0")
    client.wsc.send("KeepAlive")
    until(lambda: server.keep_alives > before)
    return lists


def test_jellyfins_client_signs_in_by_quick_connect(stack):
    server = started(stack, jellyfin.Jellyfin(base="/jellyfin"))
    client = jellyfin_client(server)
    client.auth.connect_to_address(server.url)
    api = client.auth.API
    assert api.quick_connect_enabled(server.url)
    expired = api.quick_connect_initiate(server.url)
    server.expire_codes()
    assert api.quick_connect_state(server.url, expired["Secret"]) == {}

    request = api.quick_connect_initiate(server.url)
    assert api.quick_connect_state(server.url, request["Secret"])["Authenticated"] is False
    assert client.auth.login_with_quick_connect(server.url, request["Secret"]) == {}
    token = server.approve(request["Code"])
    assert api.quick_connect_state(server.url, request["Secret"])["Authenticated"] is True
    assert client.auth.login_with_quick_connect(server.url, request["Secret"])["AccessToken"] == token
    assert client.jellyfin.sessions() == []

    server.revoke(token)
    with pytest.raises(HTTPException, match="Unauthorized"):
        client.jellyfin.sessions()
    server.quick_connect = False
    assert not api.quick_connect_enabled(server.url) and api.quick_connect_initiate(server.url) == {}


def test_jellyfins_client_reads_sessions_segments_and_made_up_positions(stack):
    server = started(stack, jellyfin.Jellyfin(keep_alive=30))
    film = server.mark(jellyfin.item("Alien", chapters=[(0, "Opening")]), ("Outro", 6700, 7020))
    lounge = server.client("Lounge")
    lounge.play(film, 60, paused=True)
    server.client("Bedroom", "Bob").play(jellyfin.channel("BBC One", "News"), paused=True)
    client = jellyfin_client(server, server.token())
    playing = client.jellyfin.get_now_playing(client.jellyfin.sessions()[0]["Id"])
    assert (playing["Name"], playing["PlayState"]["PositionTicks"]) == ("Alien", 600_000_000)
    assert [one["DeviceName"] for one in client.jellyfin.sessions()] == ["Lounge", "Bedroom"]
    (segment,) = client.jellyfin.get_media_segments(film["Id"])["Items"]
    assert (segment["Type"], segment["StartTicks"]) == ("Outro", 67_000_000_000)

    lists = subscribe(stack, server, client)
    assert client.wsc.keepalive.timeout == 30
    # The first list is of this report, so subscribing gave none. The next is the server's own.
    lounge.report(100)
    reported = lists.get(timeout=PATIENCE)[0]
    made_up = lists.get(timeout=PATIENCE)[0]
    assert [one["PlayState"]["PositionTicks"] for one in (reported, made_up)] == [1_000_000_000, 1_010_000_000]
    assert reported["LastPlaybackCheckIn"] == made_up["LastPlaybackCheckIn"]
    lounge.fall_silent_for(290)
    assert "NowPlayingItem" in client.jellyfin.sessions()[0]
    lounge.fall_silent_for(11)
    until(lambda: "NowPlayingItem" not in client.jellyfin.sessions()[0])


@pytest.mark.parametrize(
    ("version", "allowed"), [("10.9.11", {"Ann"}), ("10.10.7", {"Ann", None}), ("10.11.5", {"Ann", None, "Bob"})]
)
def test_who_may_subscribe_to_jellyfin_and_which_versions_have_segments(stack, version, allowed):
    for user in "Ann", None, "Bob":
        server = started(stack, jellyfin.Jellyfin(version))
        server.client("Lounge").play(film := jellyfin.item("Alien"), paused=True)
        client = jellyfin_client(server, server.token(user))
        lists = subscribe(stack, server, client)
        assert bool(server.subscriptions) == (user in allowed)
        if user in allowed:
            server.client("Bedroom", "Bob")
            devices = {one["DeviceName"] for one in lists.get(timeout=PATIENCE)} - {"Laptop"}
            assert devices == ({"Bedroom"} if user == "Bob" else {"Lounge", "Bedroom"})
    with pytest.raises(HTTPException) if version == "10.9.11" else contextlib.nullcontext():
        assert client.jellyfin.get_media_segments(film["Id"])["Items"] == []


@pytest.mark.parametrize(("version", "legacy"), [("10.11.5", 200), ("12.0.0", 401)])
def test_jellyfin_12_refuses_the_older_ways_to_give_a_token(stack, version, legacy):
    server = started(stack, jellyfin.Jellyfin(version))
    token = server.token()
    http = stack.enter_context(httpx.Client(base_url=server.url, trust_env=False, verify=False))
    ways = [
        {"headers": {"authorization": f'MediaBrowser Token="{token}"'}},
        {"params": {"ApiKey": token}},
        {"params": {"api_key": token}},
        {"headers": {"x-emby-token": token}},
        {"headers": {"x-emby-authorization": f'MediaBrowser Token="{token}"'}},
    ]
    assert [http.get("/Sessions", **way).status_code for way in ways] == [200, 200, legacy, legacy, legacy]


def test_plexapi_reads_sessions_markers_and_chapters(stack):
    server = started(stack, plex.Plex())
    markers = [("intro", 30, 90), ("credits", 6600, 6700), ("credits", 6800, 7020)]
    film = plex.item("Alien", ids=["imdb://tt0078748"], chapters=[(0, "Opening"), (90, "Waking")], markers=markers)
    server.client("Lounge").play(film, 61.5)
    server.client("Bedroom", "Bob").play(plex.live("News", "BBC One"), state="buffering")
    client = PlexServer(server.url, server.token())
    assert (client.friendlyName, client.version) == ("Cellar", plex.VERSION)

    sessions = client.sessions()
    assert [(one.title, one.player.title, one.player.state, one.usernames, one.live) for one in sessions] == [
        ("Alien", "Lounge", "playing", ["Ann"], False),
        ("News", "Bedroom", "buffering", ["Bob"], True),
    ]
    assert sessions[0].viewOffset == 61_500
    whole = sessions[0].source()
    assert (whole.locations, [one.id for one in whole.guids]) == (["/data/films/Alien.mkv"], ["imdb://tt0078748"])
    assert [(one.title, one.start) for one in whole.chapters] == [("Opening", 0), ("Waking", 90_000)]
    assert [(one.type, one.start, one.final) for one in whole.markers] == [
        ("intro", 30_000, None),
        ("credits", 6_600_000, None),
        ("credits", 6_800_000, True),
    ]

    headers = {"accept": "application/json", "x-plex-token": server.token()}
    as_json = httpx.get(f"{server.url}/status/sessions", headers=headers, trust_env=False, verify=False).json()
    assert [one["Player"]["title"] for one in as_json["MediaContainer"]["Metadata"]] == ["Lounge", "Bedroom"]
    with pytest.raises(Unauthorized):
        PlexServer(server.url, "wrong")
    with pytest.raises(BadRequest, match="403"):
        PlexServer(server.url, server.token("Bob")).sessions()


def test_plexapi_hears_repeated_offsets_and_a_seek_that_looks_like_a_pause(stack):
    server = started(stack, plex.Plex())
    alerts = queue.Queue()
    stack.callback(PlexServer(server.url, server.token()).startAlertListener(alerts.put).stop)
    until(lambda: server.websockets)
    lounge = server.client("Lounge")
    lounge.play(plex.item("Alien"), 10)
    lounge.repeat()
    lounge.seek(500)
    lounge.report(501, "buffering")
    lounge.stop()
    told = [alerts.get(timeout=PATIENCE)["PlaySessionStateNotification"][0] for _ in range(6)]
    assert [(one["state"], one["viewOffset"]) for one in told] == [
        ("playing", 10_000),
        ("playing", 10_000),
        ("paused", 10_000),
        ("playing", 500_000),
        ("buffering", 501_000),
        ("stopped", 501_000),
    ]


@pytest.mark.parametrize("piece", [None, 64])
def test_pychromecast_follows_apps_and_their_media(stack, piece):
    device = started(stack, cast.Cast(heartbeat=0.2, piece=piece))
    where = {HostServiceInfo(device.address, device.port)}
    # With a type given, the client does not ask for one on the device's other ports.
    info = CastInfo(where, uuid.uuid4(), "Chromecast", device.name, device.address, device.port, "cast", "Google Inc.")
    client = pychromecast.Chromecast(info, tries=1)
    stack.callback(client.disconnect)
    client.wait(PATIENCE)
    assert client.app_display_name == "Backdrop"

    def sees(**wanted):
        until(lambda: all(getattr(client.media_controller.status, key) == value for key, value in wanted.items()))

    device.play(cast.media("Alien"), 60)
    sees(player_state="PLAYING", title="Alien", duration=7020)
    device.change("BUFFERING", 90, rate=1.5)
    sees(player_state="BUFFERING", title="Alien", current_time=90, playback_rate=1.5)
    device.play(cast.video("A talk", "dQw4w9WgXcQ"), app=cast.YOUTUBE)
    sees(content_id="dQw4w9WgXcQ", title="A talk")
    assert client.app_id == pychromecast.config.APP_YOUTUBE
    device.advert(cast.video("A talk", "dQw4w9WgXcQ", 15))
    sees(duration=15)
    device.play(cast.video("A repair", ""), app=cast.YOUTUBE_ON_ANDROID_TV)
    sees(content_id="", title="A repair")
    device.stop("CANCELLED")
    sees(player_state="IDLE", idle_reason="CANCELLED")
    until(lambda: device.pongs)
    assert device.connections == 1


def test_the_clients_discover_the_stand_ins(lan, stack):
    laptop = lan.host(1)
    ip(f"-n {laptop[-1]} route add default dev eth0")
    with inside(lan.host(2)):
        started(stack, jellyfin.Jellyfin(address="10.44.0.2", port=8096)).announce()
        started(stack, plex.Plex(address="10.44.0.2", port=32400)).announce()
        started(stack, cast.Cast(address="10.44.0.2", port=8009)).announce()
    with inside(laptop), ThreadPoolExecutor() as pool, Zeroconf(interfaces=["10.44.0.1"]) as zeroconf:
        browser = CastBrowser(SimpleCastListener(), zeroconf)
        browser.start_discovery()
        searches = [pool.submit(until, search) for search in (discover_servers, GDM().all, lambda: browser.devices)]
        (server,), (entry,), devices = (search.result() for search in searches)
        browser.stop_discovery()
    assert (server["Name"], server["Address"]) == ("Attic", "http://10.44.0.2:8096")
    assert (entry["data"]["Name"], entry["data"]["Port"], entry["from"][0]) == ("Cellar", "32400", "10.44.0.2")
    assert [(one.friendly_name, one.host, one.port) for one in devices.values()] == [("Lounge TV", "10.44.0.2", 8009)]
