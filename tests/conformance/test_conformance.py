"""What every SDK must do, against the real binary."""

import contextlib
import json
import re

import pytest
from driver import COMMANDS, OK, Driver
from harness import PATIENCE, inline, internal, until
from jetstream import either_journal
from proxy import Proxy
from web import Server

UNAUTHORIZED, REFUSED, UNREACHABLE = ({"error": kind} for kind in ("unauthorized", "refused", "unreachable"))


@pytest.fixture(params=COMMANDS)
def sdk(request):
    with contextlib.closing(Driver(request.param)) as driver:
        yield driver


@pytest.fixture
def gateway(serve):
    return serve("--offline")


@pytest.fixture
def proxy(gateway):
    with contextlib.closing(Proxy(gateway.listen)) as proxy:
        yield proxy


@pytest.fixture
def device(gateway):
    return gateway.pair()


@pytest.fixture
def direct(sdk, gateway, device):
    return sdk.connect(gateway.url, device["token"])


@pytest.fixture
def proxied(sdk, proxy, device):
    return sdk.connect(proxy.url, device["token"])


def line_of(event, replayed=False):
    return {key: event.get(key) for key in ("id", "type", "subject", "sequence", "data")} | {"replayed": replayed}


def goals(gateway, count):
    return [gateway.send(inline(n=number))["id"] for number in range(count)]


def restart_with(gateway, *options):
    gateway.options += map(str, options)
    gateway.restart()


def test_a_code_pairs_once(sdk, gateway):
    code = gateway.http.post("/v1/pairing-codes", json={"role": "device"}).json()["code"]
    paired = sdk.ask("pair", url=gateway.url, code=code, name="居間 lamp")["ok"]
    assert [(one["id"], one["name"]) for one in gateway.devices()] == [(paired["id"], "居間 lamp")]
    assert sdk.ask("pair", url=gateway.url, code=code, name="again") in (UNAUTHORIZED, REFUSED)
    sdk.connect(gateway.url, paired["token"]).subscribe()
    for private_data in inline(athlete="小川 花子", score={"home": 1}), "plain":
        sent = gateway.send(private_data)
        assert sdk.event() == line_of(sent)


def test_filters_take_any_entry_of_every_list(direct, gateway):
    direct.subscribe(type=["tv.sem", "tv.programme"], subject=["goal", "得点 &+#=?"], source=["/sources/api"])
    gateway.send(inline("foul"))
    gateway.send("goal")
    tv = gateway.socket("/v1/tv")
    tv.send(json.dumps({"private_data": inline()}))
    assert json.loads(tv.recv(PATIENCE))["event"]["source"] == "/sources/tv"
    wanted = [gateway.send(inline(subject))["id"] for subject in ("得点 &+#=?", "goal")]
    assert direct.ids(2) == wanted


def test_a_type_filter_works_alone(direct, gateway):
    direct.subscribe(type=["tv.message"])
    gateway.send(inline())
    sent = gateway.send("plain")
    assert direct.event() == line_of(sent)


def test_a_tv_sends(sdk, gateway):
    sdk.connect(gateway.url, gateway.pair("tv")["token"])
    listener = gateway.events()
    for private_data, kind in (inline(athlete="小川 花子"), "tv.sem"), ("plain", "tv.message"):
        sent = sdk.ask("send", private_data=private_data)["ok"]
        assert line_of(sent) == line_of(listener.next()) and sent["type"] == kind
    assert sent["data"]["text"] == "plain"


def test_a_prefetch_gives_no_event(sdk, gateway):
    with contextlib.closing(Server()) as web:
        restart_with(gateway, "--allow-host", web.host)
        sdk.connect(gateway.url, gateway.pair("tv")["token"])
        assert sdk.ask("send", private_data=internal(f"http://{web.host}/show.js", sEM_prefetch=True)) == OK


def test_a_device_may_not_send_or_report(direct):
    assert direct.ask("send", private_data="GO") == REFUSED
    assert direct.ask("report_playback", report={"state": "playing", "position": 0}) == REFUSED


def test_a_tv_reports_playback_and_reads_it_typed(sdk, gateway):
    tv = gateway.pair("tv")
    sdk.connect(gateway.url, tv["token"]).subscribe()
    item = {"title": "エイリアン", "kind": "film", "duration": 7020, "rate": 1.5, "ids": {"imdb": "tt0078748"}}
    report = {"state": "playing", "position": 83.5, "file": "smb://nas/Films/Alien.mkv", **item}
    (warning,) = sdk.ask("report_playback", report=report)["ok"]
    assert "library" in warning
    playing = sdk.next()["playback"]
    assert 83.5 <= playing.pop("position") < 83.5 + PATIENCE
    assert playing == item | {"state": "playing", "series": None}

    gateway.http.patch(f"/v1/devices/{tv['id']}", json={"library": True}).raise_for_status()
    assert sdk.ask("report_playback", report={"state": "paused", "position": 600.25}) == {"ok": []}
    assert sdk.next() == {"playback": item | {"state": "paused", "series": None, "position": 600.25}}
    assert sdk.ask("report_playback", report={"state": "playing", "source": "absent"}) == REFUSED


def test_a_reply_reaches_the_tv(direct, gateway, device):
    assert direct.ask("reply", data="nobody hears") == {"ok": 0}
    tv = gateway.socket("/v1/tv", gateway.pair("tv", "tv")["token"])
    for data in {"vote": "はい"}, "text":
        assert direct.ask("reply", data=data) == {"ok": 1}
        heard = json.loads(tv.recv(PATIENCE))
        assert (heard["type"], heard["device"], heard["data"]) == ("reply", device["id"], data)


def test_nothing_old_comes_unasked(direct, gateway):
    gateway.send(inline())
    direct.subscribe(replayed=True)
    assert goals(gateway, 1) == direct.ids(1)


def test_live_only_skips_what_is_replayed(direct, gateway):
    goals(gateway, 3)
    direct.subscribe(after="0")
    live = gateway.send(inline())
    assert direct.event() == line_of(live)


def test_replayed_events_come_marked_on_request(direct, gateway):
    first, second = gateway.send(inline()), gateway.send(inline())
    direct.subscribe(after=first["sequence"], replayed=True)
    live = gateway.send(inline())
    assert [direct.event(), direct.event()] == [line_of(second, replayed=True), line_of(live)]


def test_live_only_skips_what_it_missed_in_an_outage(proxied, proxy, gateway):
    proxied.subscribe()
    with proxy.outage():
        missed = gateway.send(inline())
    until(lambda: missed["id"].encode() in proxy.answers)
    live = gateway.send(inline())
    assert proxied.event() == line_of(live)


@either_journal
def test_kills_in_mid_stream_lose_and_double_nothing(direct, gateway):
    direct.subscribe(replayed=True)
    tv_frame, seen = json.dumps({"private_data": inline()}), []
    for _ in range(3):
        tv = gateway.socket("/v1/tv", max_queue=None)
        for _ in range(200):
            tv.send(tv_frame)
        # The kill comes once this burst has begun to arrive, with the rest of it under way.
        first = json.loads(tv.recv(PATIENCE))["event"]["id"]
        while first not in seen:
            seen += direct.ids(1)
        gateway.restart()
    (last,) = goals(gateway, 1)
    stored = [event["id"] for event in gateway.events("after=0").through(lambda event: event["id"] == last)]
    assert seen + direct.ids(len(stored) - len(seen)) == stored


@pytest.mark.parametrize("earlier", [0, 2], ids=["empty", "used"])
def test_a_kill_before_the_first_event_loses_nothing(proxied, proxy, gateway, earlier):
    goals(gateway, earlier)
    proxied.subscribe(replayed=True)
    with proxy.outage():
        gateway.restart()
        missed = gateway.send(inline())
    assert proxied.event() == line_of(missed, replayed=True)
    assert goals(gateway, 1) == proxied.ids(1)


@either_journal
def test_a_gap_is_reported_once_whatever_the_options(proxied, proxy, gateway, tmp_path):
    config = tmp_path / "small.toml"
    config.write_text('[journal]\nmax_size = "8KiB"\n')
    restart_with(gateway, "--config", config)
    gateway.send(inline())
    proxied.subscribe(subject=["goal"])
    assert goals(gateway, 1) == proxied.ids(1)
    with proxy.outage():
        missed = [gateway.send(inline("foul")) for _ in range(60)]
        gateway.restart()
        # With room again, no later event can push out more and so make a second gap.
        config.write_text("")
        gateway.restart()
        oldest = gateway.events("after=0").next()
    assert proxied.next() == {"gap": {"from": missed[0]["sequence"], "to": f"{int(oldest['sequence']) - 1:020}"}}
    with proxy.outage():
        proxy.answers.clear()
    until(lambda: b"\nsemcast-sequence:" in proxy.answers.lower())
    live = gateway.send(inline())
    assert proxied.event() == line_of(live)


@either_journal
def test_a_cursor_from_another_journal_gives_a_gap_and_is_dropped(proxied, proxy, gateway):
    gateway.send(inline())
    proxied.subscribe(after=f"{10**15:020}", replayed=True)
    assert int(proxied.next()["gap"]["from"]) == 0
    with proxy.outage():
        missed = goals(gateway, 1)
    assert missed + goals(gateway, 1) == proxied.ids(2)


def test_a_dead_link_is_noticed(proxied, proxy, gateway):
    proxied.subscribe(replayed=True, quiet_ms=400)
    assert goals(gateway, 1) == proxied.ids(1)
    proxy.freeze()
    assert goals(gateway, 3) == proxied.ids(3)
    assert goals(gateway, 1) == proxied.ids(1)


@either_journal
def test_revoked_while_connected(direct, gateway, device):
    direct.subscribe()
    gateway.http.delete(f"/v1/devices/{device['id']}").raise_for_status()
    assert direct.next() == {"fatal": "unauthorized"}


def test_revoked_while_away(proxied, proxy, gateway, device):
    proxied.subscribe()
    with proxy.outage():
        gateway.http.delete(f"/v1/devices/{device['id']}").raise_for_status()
    assert proxied.next() == {"fatal": "unauthorized"}


def test_a_wrong_token(sdk, gateway):
    sdk.connect(gateway.url, "wrong")
    assert [sdk.ask("send", private_data="GO"), sdk.ask("reply", data=1), sdk.try_subscribe()] == [UNAUTHORIZED] * 3


def test_no_answer(proxied, proxy):
    with proxy.outage():
        assert proxied.ask("pair", url=proxy.url, code="ABCD-EFGH", name="lamp") == UNREACHABLE
        assert [proxied.ask("send", private_data="GO"), proxied.ask("reply", data=1)] == [UNREACHABLE] * 2


def test_unknown_types_are_skipped_and_unknown_attributes_tolerated(proxied, proxy, gateway):
    proxy.replacements = {b'"tv.message"': b'"tv.unknown"', b'"carrier":"api"': b'"novelty":[1,2]'}
    proxied.subscribe(replayed=True)
    gateway.send("of a later release")
    known = gateway.send(inline())
    assert proxied.event() == line_of(known)
    assert all(new in proxy.answers for new in proxy.replacements.values())

    skipped = gateway.send("of a later release")
    until(lambda: skipped["id"].encode() in proxy.answers)
    proxy.requests.clear()
    gateway.restart()
    assert goals(gateway, 1) == proxied.ids(1)
    cursor = skipped["sequence"].lstrip("0").encode()
    assert re.search(rb"(?i)(after=|last-event-id: )0*%b\b" % cursor, proxy.requests), "the cursor stayed behind"
