"""What sources for Jellyfin and Plex have in common. Each test runs both on one gateway."""

# ruff: noqa: F811

import functools
import json

import jellyfin
import plex
import pytest
from broker import certify
from cast import Cast
from harness import semcast, until
from outlets import config
from player_source import Source, disclosed, running, side_by_side  # noqa: F401
from sealed import sealed  # noqa: F401
from stand_in import HANG, tls_context
from test_doctor import doctor, examine


class JellyfinProduct:
    name = "jellyfin"
    server = jellyfin.Jellyfin

    @staticmethod
    def film(title, seconds=7020, path=None, imdb=None, trailer=False, credits=None):
        fields = {"Path": path or f"/media/{title}.mkv", "ProviderIds": {"Imdb": imdb} if imdb else {}}
        fields |= {"Type": "Trailer", "ExtraType": "Trailer"} if trailer else {}
        return jellyfin.item(title, seconds, [(credits, "Credits")] if credits else [], **fields)

    @staticmethod
    def user_id(name):
        return jellyfin.guid(name)

    @staticmethod
    def listeners(server):
        return len(server.subscriptions)


class PlexProduct:
    name = "plex"
    server = plex.Plex

    @staticmethod
    def film(title, seconds=7020, path=None, imdb=None, trailer=False, credits=None):
        fields = {"type": "clip", "subtype": "trailer", "extraType": 1} if trailer else {}
        chapters = [(credits, "Credits")] if credits else []
        return plex.item(title, seconds, path, [f"imdb://{imdb}"] if imdb else [], chapters, **fields)

    @staticmethod
    def user_id(name):
        return str(plex.number(name))

    @staticmethod
    def listeners(server):
        return len(server.websockets)


PRODUCTS = JellyfinProduct, PlexProduct


def on_both(*scenes):
    side_by_side(*(functools.partial(scene, product) for scene in scenes for product in PRODUCTS))


def follow(gateway, product, server, name="lounge", **keys):
    before = product.listeners(server)
    source = Source(gateway, f"{product.name}-{name}", server.input, token=server.token(), **keys).up()
    until(lambda: product.listeners(server) > before)
    return source


def test_a_source_follows_the_chosen_device_or_user_or_else_the_first_to_start(gateway, running):
    def scene(product):
        server = running(product.server())
        lounge = server.client("Living Room")
        bedroom = server.client("Bedroom", "Bob")
        phone = server.client("Phone", "Bob")
        choices = {
            "first": {},
            "device": {"device": "living room"},
            "device-id": {"device": bedroom.id.upper()},
            "user": {"user": "BOB"},
            "user-id": {"user": product.user_id("Bob")},
            "both": {"user": "Bob", "device": "Phone"},
        }
        sources = {name: follow(gateway, product, server, name, **keys) for name, keys in choices.items()}

        def give(names, *labels):
            for name in names.split():
                sources[name].expect(*labels)

        bedroom.play(product.film("Brazil"))
        give("first device-id user user-id", "playing Brazil")
        lounge.play(product.film("Alien"))
        give("device", "playing Alien")
        phone.play(product.film("Casablanca"))
        give("both", "playing Casablanca")
        assert all(device in json.dumps(sources["both"].player()) for device in ("Living Room", "Bedroom", "Phone"))
        bedroom.play(product.film("Dune"))
        give("first device-id user user-id", "playing Dune")
        lounge.stop()
        bedroom.stop()
        give("first user user-id", "playing Casablanca")
        give("device", "stopped Alien")
        give("device-id", "stopped Dune")

    on_both(scene)


def test_what_counts_as_stopped(gateway, running):
    def trailers(product):
        server = running(product.server())
        source = follow(gateway, product, server, "trailers", min_duration="30s")
        lounge = server.client("Lounge")
        lounge.play(product.film("Alien"), 6000)
        source.expect("playing Alien")
        lounge.play(product.film("Coming soon", 150, trailer=True))
        assert source.expect("stopped Alien")[0]["data"]["position"] == pytest.approx(6000, abs=30)
        lounge.play(product.film("A logo", 30))
        lounge.play(product.film("A short", 31))
        source.expect("playing A short")

    def off(product):
        server = running(product.server())
        server.switch_off()
        source = Source(gateway, f"{product.name}-off", server.input, token=server.token())
        source.reaches(state="down", reason="off")
        server.client("Lounge").play(product.film("Alien"), 100)
        server.switch_on()
        source.expect("playing Alien")
        server.switch_off()
        source.expect("stopped Alien")
        source.reaches(state="down", reason="off")
        logged = gateway.log().count(source.name)
        # A server that is starting answers 503, which is as good as off.
        server.starting = True
        asked = len(server.requests)
        server.switch_on()
        until(lambda: len(server.requests) > asked)
        assert (source.health()["reason"], gateway.log().count(source.name)) == ("off", logged)
        server.starting = False
        source.up().expect("playing Alien")

    def brief_outage(product):
        server = running(product.server())
        source = follow(gateway, product, server, "blip")
        lounge = server.client("Lounge")
        lounge.play(product.film("Alien", credits=6000), 6100)
        source.expect("playing Alien", "credits")
        connections = server.connections
        server.hang_up()
        until(lambda: server.connections > connections and product.listeners(server) == 1)
        source.up()
        lounge.play(product.film("Aliens"))
        source.expect("playing Aliens")

    def slow_details(product):
        server = running(product.server())
        source = follow(gateway, product, server, "slow")
        lounge = server.client("Lounge")
        lounge.play(product.film("Alien"))
        source.expect("playing Alien")
        server.faults = {"/MediaSegments": HANG, "/library/metadata": HANG}
        lounge.stop()
        lounge.play(product.film("Aliens"))
        source.expect("playing Aliens")

    def unplugged(product):
        server = running(product.server())
        source = follow(gateway, product, server, "unplugged")
        server.client("Lounge").play(product.film("Alien"))
        source.expect("playing Alien")
        server.unplugged = True
        source.expect("stopped Alien")

    on_both(trailers, off, brief_outage, slow_details, unplugged)


def test_the_library_is_searched_by_the_servers_path_and_by_id(serve, running, tmp_path):
    library = tmp_path / "films"
    (library / "Alien (1979)").mkdir(parents=True)
    (library / "Alien (1979)/movie.csv").write_text("time,event\n100,airlock\n")
    (library / "Alien (1979)/movie.edl").write_text("200 300 3\n")
    (library / "Alien (1979)/movie.mkv").touch()
    (library / "tt0090605.csv").write_text("time,event\n100,dropship\n")
    gateway = serve("--offline", "--library", library)

    def scene(product):
        server = running(product.server())
        source = follow(gateway, product, server)
        lounge = server.client("Lounge")
        for title, known_as, cue in [
            ("One", {"path": "/data/Films/Alien (1979)/movie.mkv"}, "airlock"),
            ("Two", {"imdb": "tt0090605"}, "dropship"),
            ("Three", {"path": r"D:\Films\Alien (1979)\movie.mkv"}, "airlock"),
        ]:
            lounge.play(product.film(title, **known_as), 10)
            source.expect(f"playing {title}")
            until(lambda title=title: all(word in json.dumps(source.player()) for word in (title, ".csv")))
            lounge.report(99.8)
            source.expect(cue)
        lounge.report(250)
        source.expect("break start")

    on_both(scene)


def test_tokens_are_set_in_four_ways_and_shown_in_none(serve, running, tmp_path):
    servers = {product: running(product.server()) for product in PRODUCTS}
    tokens = {(product, way): servers[product].token() for product in PRODUCTS for way in ("flag", "file", "command")}
    flags = [
        f"--source={product.name}-flag={server.input}?device=Living%20Room&token={tokens[product, 'flag']}"
        for product, server in servers.items()
    ]
    tables = [
        {"name": f"{product.name}-file", "input": server.input, "token": tokens[product, "file"]}
        for product, server in servers.items()
    ]
    gateway = serve(*config(tmp_path, source=tables), *flags, launcher=["env", "SEMCAST_LOG=trace"])
    for product, server in servers.items():
        command = ["sources", "add", f"{product.name}-command={server.input}", "device=Living Room", "token=-"]
        assert gateway.run(*command, stdin=tokens[product, "command"].encode() + b"\n").returncode == 0
        server.client("Living Room").play(product.film("Alien"))
        for way in "flag", "file", "command":
            Source(gateway, f"{product.name}-{way}").expect("playing Alien")
        wrong = Source(gateway, f"{product.name}-wrong", server.input, token="not-the-token")
        assert wrong.reaches(state="down", reason="bad_token")["secrets"] == ["token"]

        # A token does not follow its source to another host.
        other = running(product.server())
        moved = Source(gateway, f"{product.name}-command")
        moved.change(input=other.input)
        until(lambda moved=moved: moved.health()["reason"] in ("bad_token", "sign_in"))
        assert other.tokens_seen == set()

    told = disclosed(gateway)
    assert [token for token in [*tokens.values(), "not-the-token"] if token in told] == []


def test_tls_needs_a_certificate_that_this_machine_trusts(serve, running, tmp_path):
    certify(tmp_path, "IP:127.0.0.1")
    context = tls_context(tmp_path / "server.pem", tmp_path / "server.key")
    trusting = serve("--offline", launcher=["env", f"SSL_CERT_FILE={tmp_path / 'ca.pem'}"])
    wary = serve("--offline")

    def scene(product):
        server = running(product.server(tls=context))
        refused = Source(wary, product.name, server.input, token=server.token(), tls=True)
        assert "certificate" in refused.reaches(state="down")["detail"] and server.requests == []
        source = follow(trusting, product, server, tls=True)
        server.client("Lounge").play(product.film("Alien"))
        source.expect("playing Alien")

    on_both(scene)


def test_the_usual_ports(sealed, serve, running, tmp_path):
    certify(tmp_path, "IP:127.0.0.1")
    context = tls_context(tmp_path / "server.pem", tmp_path / "server.key")
    gateway = serve("--offline", launcher=["env", f"SSL_CERT_FILE={tmp_path / 'ca.pem'}"])
    for name, input, server in [
        ("jellyfin", "jellyfin://127.0.0.1", jellyfin.Jellyfin(port=8096)),
        ("plex", "plex://127.0.0.1", plex.Plex(port=32400)),
        ("secure", "jellyfin://127.0.0.1?tls=true", jellyfin.Jellyfin(port=443, tls=context)),
    ]:
        Source(gateway, name, input, token=running(server).token()).up()
    running(Cast(port=8009))
    Source(gateway, "cast", "cast://127.0.0.1").up()


def test_doctor_says_what_is_wrong(gateway, running, web):
    for product in PRODUCTS:
        server = running(product.server())
        server.client("Lounge").play(product.film("Alien"))
        off = running(product.server())
        off.switch_off()
        token = server.token()
        topic = f"source {product.name}"
        doctor(f"{server.input}?token={token}").says("ok", topic)
        doctor(f"{server.input}?token=wrong").says("problem", topic, "token")
        doctor(off.input).says("problem", topic, "off")
        printed = semcast("doctor", "--no-discovery", f"{server.input}?token={token}")
        assert token not in printed.stdout + printed.stderr

        follow(gateway, product, server, "good")
        follow(gateway, product, server, "misnamed", device="Longe")
        Source(gateway, f"{product.name}-wrong", server.input, token="wrong").reaches(reason="bad_token")
        Source(gateway, f"{product.name}-off", off.input, token=token).reaches(reason="off")
        other = Source(gateway, f"{product.name}-other", f"{product.name}://{web.host}", token=token)
        other.reaches(reason="unrecognised")
    found = examine(gateway)
    for product in PRODUCTS:
        found.says("ok", f"source {product.name}-good", "is up")
        found.says("warning", f"source {product.name}-good", '"Alien" is playing', "--library")
        found.says("warning", f"source {product.name}-misnamed", "Lounge")
        found.says("problem", f"source {product.name}-wrong", "token")
        found.says("problem", f"source {product.name}-other", "port")
        assert f"source {product.name}-off" not in found.topics("problem")
