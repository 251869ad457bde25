"""Applications from AITs: where they are found, how they are started, and when they end."""

import json
import random
from urllib.parse import urljoin

import pytest
from carousel import (
    APP_EVENT,
    DATA_EVENT,
    KILL,
    NONE,
    PREFETCH,
    PRESENT,
    PROGRAMME,
    QUIT_SIGNAL,
    Broadcast,
    Channel,
    entity,
    entry,
    module,
    xml_ait,
    xml_entry,
)
from harness import scan, until
from tables import changes, texts, through_change


@pytest.fixture
def base(web):
    return f"http://{web.host}/"


@pytest.fixture
def channel(web):
    return Channel(web)


def story(events):
    """The changes of state, among the marks that were broadcast."""
    return [told for event in events for told in changes([event]) + texts([event])]


def listed(events):
    return {event["data"]["app"]: event["data"] for event in events if event["type"] == "tv.app"}


def start(gateway, **body):
    answer = gateway.http.post("/v1/apps", json=body)
    assert answer.is_success, answer.text


def running(gateway):
    return sorted(app["app"] for app in gateway.http.get("/v1/apps").json() if app["state"] == "active")


@pytest.mark.parametrize("name", ["hbbtv-ait-eit.ts", "ait-typical.section", "ait-no-url-base.section", "mhp-ait.ts"])
def test_scan_lists_the_applications_of_real_aits(corpus, name):
    tables = json.loads((corpus / "dvb/expected.json").read_text())["files"][name]["ait"]
    expected = {f"{app['org_id']}.{app['app_id']}": app for table in tables for app in table["applications"]}
    events, _ = scan(corpus / "dvb" / name)
    found = listed(events)
    pages = {key: app for key, app in expected.items() if app["url"]}
    assert {key: app["url"] for key, app in found.items() if app["url"]} == {k: app["url"] for k, app in pages.items()}
    for key, app in pages.items():
        assert found[key]["autostart"] == (app["control_code"] == 1)
        assert found[key]["state"] == ("active" if app["control_code"] == 1 else "ready")
        assert "name" not in app or found[key]["name"] == app["name"]
    assert not [key for key, app in found.items() if key not in pages and app["state"] == "active"]


def test_scan_lists_the_application_of_a_real_xml_ait(corpus):
    [app] = json.loads((corpus / "arib/expected.json").read_text())["files"]["nhk-sample.ait.xml"]["applications"]
    found = listed(scan(corpus / "arib/nhk-sample.ait.xml")[0])
    assert {key: (one["url"], one["autostart"]) for key, one in found.items()} == {
        f"{app['org_id']}.{app['app_id']}": (app["url_base"] + app["location"], True)
    }


def test_scan_fetches_no_application_even_where_it_may(web, base):
    air = Broadcast().ait(entry(1, base), entry(2, base, PREFETCH))
    found = listed(scan(air.take(), "--allow-host", web.host)[0])
    assert {"name": "App 1", "url": f"{base}app1.html", "state": "active"}.items() <= found["7.1"].items()
    assert found["7.2"]["state"] == "ready"
    assert not web.hits


def test_priority_decides_which_application_starts_and_a_control_code_ends_it(base):
    air = Broadcast().ait(entry(1, base, priority=1), entry(2, base, priority=9), entry(3, base, PRESENT, priority=99))
    air.mark("kill").ait(entry(2, base, KILL), entry(3, base, PRESENT), version=1).mark("end")
    told = story(scan(air.take())[0])
    assert [one for one in told[: told.index("kill")] if one[1] == "active"] == [("7.2", "active")]
    assert ("7.2", "released") in told[told.index("kill") : told.index("end")]


@pytest.mark.parametrize("base", ["javascript:alert(1)//", "file:///", "data:text/html,"])
def test_only_a_web_address_is_ever_started(base):
    events, _ = scan(Broadcast().ait(entry(1, base)).mark("end").take())
    assert "end" in story(events)
    assert ("7.1", "active") not in story(events)


def signal_everything(mark):
    """Each signal that can end an application, after a mark that names it."""
    mark("same").programme(1, version=1).carousel()
    mark("second bit").carousel(quit_signal=0x40).carousel()
    mark("flag").carousel(quit_signal=0x80).carousel()
    mark("application event").carousel(app_event=2)
    mark("data event").carousel(app_event=2, data_event=2)
    mark("programme").programme(2, version=2)
    return mark("end")


def ended_after(events, app):
    """The last mark or offer before each release of `app`."""
    mark, endings = None, []
    for event in events:
        if event["type"] == "tv.message":
            mark = event["data"]["text"]
        elif event["data"].get("state") == "ready":
            mark = event["data"]["name"]
        elif changes([event]) == [(app, "released")]:
            endings.append(mark)
    return endings


SCOPES = [
    ([NONE], []),
    ([PROGRAMME], ["programme"]),
    ([DATA_EVENT], ["data event"]),
    ([QUIT_SIGNAL], ["flag"]),
    ([QUIT_SIGNAL, 2], ["second bit"]),
    ([QUIT_SIGNAL, 3], []),
    ([APP_EVENT], ["application event"]),
]


@pytest.mark.parametrize(("scope", "endings"), SCOPES, ids=str)
def test_the_scope_in_an_ait_decides_which_signal_ends_an_application(base, scope, endings):
    air = Broadcast().programme(1, version=0).carousel().ait(entry(1, base, scope=scope))
    events, _ = scan(signal_everything(air.mark).take())
    assert story(events)[:2] == [("7.1", "active"), "same"]
    assert ended_after(events, "7.1") == endings


def test_a_repeated_ait_does_not_restart_what_its_scope_ended(base):
    app = entry(1, base, scope=[PROGRAMME])
    air = Broadcast().programme(1, version=0).ait(app).programme(2, version=1).ait(app).mark("end")
    assert story(scan(air.take())[0]) == [("7.1", "active"), ("7.1", "released"), "end"]


def tune_in(serve, channel):
    channel.send()
    gateway = serve("--offline", "--allow-host", channel.web.host, "--source", f"air={channel.url}")
    return gateway, gateway.events("after=0")


def test_the_scope_comes_from_the_start_call_or_the_url(serve, web, base, channel):
    channel.air.programme(1, version=0).carousel().offer("on air")
    gateway, events = tune_in(serve, channel)
    through_change(events, "on air", "ready", "name")
    expected = {}
    for app, (scope, endings) in enumerate(SCOPES, 1):
        uri = web.add(f"/{app}.ait", xml_ait(xml_entry(app, base)))
        start(gateway, ait_uri=uri, **dict(zip(["time_scope", "termination_flag_tag"], scope, strict=False)))
        expected[f"7.{app}"] = endings
    query = "?app_time_scope=2"
    web.add("/20.ait", xml_ait(xml_entry(20, base)))
    start(gateway, ait_uri=web.add(f"/20.ait{query}", web.routes["/20.ait"]))
    start(gateway, ait_uri=web.add("/21.ait", xml_ait(xml_entry(21, base, "app.html?app_time_scope=1"))))
    expected |= {"7.20": ["data event"], "7.21": ["programme"]}
    through_change(events, "7.21", "active")
    assert running(gateway) == sorted(expected)
    signal_everything(channel.air.offer)
    channel.send()
    seen = through_change(events, "end", "ready", "name")
    assert {app: ended_after(seen, app) for app in expected} == expected


def test_a_change_of_channel_ends_the_applications_of_the_old_one(serve, base, channel):
    channel.air.ait(entry(1, base))
    gateway, events = tune_in(serve, channel)
    through_change(events, "7.1", "active")
    channel.air.tune(service=2048, transport=2).ait(entry(2, base))
    channel.send()
    assert changes(through_change(events, "7.2", "active")) == [("7.1", "released"), ("7.2", "active")]
    assert running(gateway) == ["7.2"]


def test_applications_are_started_replaced_and_stopped(gateway, web, base):
    events = gateway.events("type=tv.app")
    uri = web.add("/both.ait", xml_ait(xml_entry(1, base), xml_entry(2, base, control="PRESENT")))
    assert gateway.http.get("/v1/apps").json() == []
    start(gateway, ait_uri=uri)
    assert through_change(events, "7.1", "active")[-1]["data"]["url"] == f"{base}app1.html"
    assert running(gateway) == ["7.1"]
    start(gateway, ait_uri=uri, org_id=7, app_id=2, replace="7.1")
    assert changes(through_change(events, "7.2", "active"))[-2:] == [("7.1", "released"), ("7.2", "active")]
    assert running(gateway) == ["7.2"]
    assert gateway.http.delete("/v1/apps", params={"app": "7.2"}).is_success
    assert changes([events.next()]) == [("7.2", "released")]
    assert running(gateway) == []


def test_an_application_that_waits_for_the_viewer_is_started_by_its_id(serve, base, channel):
    channel.air.ait(entry(1, base, PRESENT))
    gateway, events = tune_in(serve, channel)
    assert through_change(events, "7.1", "ready")[-1]["data"]["autostart"] is False
    start(gateway, app="7.1")
    through_change(events, "7.1", "active")
    assert running(gateway) == ["7.1"]


def test_a_start_that_cannot_be_done_is_refused(gateway, web, base):
    uri = web.add("/one.ait", xml_ait(xml_entry(1, base)))
    for body in [
        {},
        {"app": "7.9"},
        {"ait_uri": uri, "time_scope": 5},
        {"ait_uri": uri, "time_scope": QUIT_SIGNAL, "termination_flag_tag": 9},
        {"ait_uri": uri, "org_id": 7, "app_id": 9},
        {"ait_uri": f"{base}missing.ait"},
        {"ait_uri": web.add("/broken.ait", "<ServiceDiscovery")},
    ]:
        answer = gateway.http.post("/v1/apps", json=body)
        assert answer.is_error and answer.headers["content-type"] == "application/problem+json", body
    assert gateway.http.delete("/v1/apps", params={"app": "7.9"}).status_code == 404
    assert gateway.client(None).get("/v1/apps").status_code == 401
    assert gateway.client(gateway.pair()["token"]).post("/v1/apps", json={"ait_uri": uri}).status_code == 403
    assert running(gateway) == []


def test_a_source_may_have_a_configured_ait(serve, web, base, channel, tmp_path):
    channel.air.programme(1, version=0)
    channel.send()
    uri, config = web.add("/channel.ait", xml_ait(xml_entry(1, base))), tmp_path / "semcast.toml"
    config.write_text(f'[[source]]\nname = "air"\ninput = "{channel.url}"\nait = "{uri}"\n')
    gateway = serve("--offline", "--allow-host", web.host, "--config", config)
    started = through_change(gateway.events("after=0"), "7.1", "active")[-1]
    assert (started["source"], started["data"]["url"]) == ("/sources/air", f"{base}app1.html")


PAGE, PICTURE = b'<img src="logo.png">', random.Random(1).randbytes(3000)
CAROUSEL_AIT = xml_ait(xml_entry(1, "arib-dc://-1.-1.-1/40/0001/", "index.html")).encode()


def modules(**options):
    files = {"index.html": ("text/html", PAGE), "logo.png": ("image/png", PICTURE)}
    ait = {"app.ait": ("application/X-arib-ait+xml", CAROUSEL_AIT)}
    return {0: module(entity(ait), **options), 1: module(entity(files), **options)}


@pytest.mark.parametrize("compressed", [False, True])
def test_an_application_in_a_carousel_is_served_in_isolation(serve, web, channel, compressed):
    channel.air.carousel(modules=modules(compressed=compressed)).offer("on air")
    gateway, events = tune_in(serve, channel)
    app = listed(through_change(events, "on air", "ready", "name"))["7.1"]
    assert app["state"] == "active"
    assert app["url"].startswith("/apps/") and app["url"].endswith("/40/0001/index.html")
    anyone = gateway.client(None)
    page, picture = anyone.get(app["url"]), anyone.get(urljoin(app["url"], "logo.png"))
    assert (page.content, page.headers["content-type"].split(";")[0]) == (PAGE, "text/html")
    assert (picture.content, picture.headers["content-type"]) == (PICTURE, "image/png")
    policy = page.headers["content-security-policy"]
    assert "sandbox" in policy and "allow-same-origin" not in policy
    assert anyone.get(urljoin(app["url"], "absent.png")).status_code == 404
    assert anyone.get("/apps/wrong/40/0001/index.html").status_code == 404
    assert set(web.hits) == {"/channel"}


def test_an_application_is_not_started_before_its_page_has_come(serve, channel):
    ait, files = modules().values()
    channel.air.carousel(modules={0: ait, 1: files}, lost=[1]).offer("half")
    channel.air.carousel(modules={0: ait, 1: files}).offer("whole")
    _, events = tune_in(serve, channel)
    assert ("7.1", "active") not in changes(through_change(events, "half", "ready", "name"))
    assert ("7.1", "active") in changes(through_change(events, "whole", "ready", "name"))


@pytest.mark.parametrize("claimed_size", [None, 2000])
def test_a_module_that_inflates_past_the_cap_is_dropped(claimed_size):
    files = {"app.ait": ("application/X-arib-ait+xml", CAROUSEL_AIT), "fill": ("text/plain", bytes(40 * 2**20))}
    huge = module(entity(files), compressed=True, claimed_size=claimed_size)
    air = Broadcast().carousel(modules={0: huge}).mark("next").carousel(data_event=2, modules=modules())
    assert story(scan(air.take())[0])[:2] == ["next", ("7.1", "active")]


def test_a_sources_delay_holds_on_the_list_of_applications(serve, web, base, channel):
    gateway = serve("--offline", "--allow-host", web.host, "--source", f"tuner={channel.url}")
    gateway.http.patch("/v1/sources/tuner", json={"delay_ms": 300_000}).raise_for_status()
    listener = gateway.events("after=0")
    channel.air.ait(entry(1, base))
    channel.send()
    until(lambda: gateway.http.get("/v1/sources").json()[0]["state"] == "up")
    with pytest.raises(AssertionError):
        until(lambda: running(gateway), patience=1)
    gateway.http.patch("/v1/sources/tuner", json={"delay_ms": 0}).raise_for_status()
    through_change(listener, "7.1", "active")
    assert running(gateway) == ["7.1"]


@pytest.mark.parametrize("cause", ["removed", "lost", "restart"])
def test_an_application_ends_with_its_source(gateway, web, base, cause):
    aired = Broadcast().ait(entry(1, base)).take()
    url = web.add("/channel", lambda request: (request.answer(aired), web.hang(request)))
    gateway.http.post("/v1/sources", json={"name": "tuner", "input": url}).raise_for_status()
    through_change(gateway.events("after=0"), "7.1", "active")
    web.routes.clear()
    if cause == "removed":
        gateway.http.delete("/v1/sources/tuner").raise_for_status()
    elif cause == "restart":
        gateway.restart()
    assert through_change(gateway.events("after=0"), "7.1", "released")[-1]["data"]["cause"] == cause
    assert running(gateway) == []
