"""The gateway as a Hybridcast Connect TV: who is served, and what they are told."""

import contextlib
import json
import time

import pytest
from carousel import ORG, xml_ait, xml_entry
from harness import PATIENCE, inline, semcast, until
from hybridcast import NO_BROADCAST, App, approve, config, description, on_air, resource, roles
from outlets import reaches
from playwright.sync_api import expect
from tables import Tdo, trigger
from web import Server
from websockets.exceptions import ConnectionClosed, InvalidStatus

pytest_plugins = ["browser"]

ROUTES = ["media", "channels", "status", "hybridcast"]
UNAUTHORIZED = {"head": {"code": 401, "message": "Unauthorized"}, "body": {}}
TD, BS = (32736, 32736, 1024), (4, 16625, 101)


@pytest.fixture
def receiver(serve, web):
    return serve("--offline", "--allow-host", web.host, "--hybridcast-receiver")


def addresses(gateway):
    return [(app["address"], app["approved_at"] is not None) for app in roles(gateway)["receiver"]["apps"]]


def test_both_roles_are_off_until_turned_on(gateway):
    assert roles(gateway) == {"receiver": None, "companion": None}
    assert gateway.http.get(description(gateway)).status_code == App(gateway).call("status").status_code == 404
    assert "--hybridcast-receiver" in gateway.run("hybridcast", "approve", "127.0.0.1").stderr
    assert "--hybridcast-companion" in gateway.run("hybridcast", "search").stderr


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"reciever": True}, "unknown field `reciever`"),
        ({"name": ""}, "a name is 1 to"),
        ({"tv": "ftp://tv/"}, "http://HOST:PORT/PATH"),
        ({"tv": "Living room"}, "without discovery"),
        ({"tv": "http://tv/", "companion": False}, "companion is false"),
    ],
)
def test_a_bad_table_is_refused_by_its_cause(tmp_path, table, cause):
    done = semcast(
        "serve", "--listen", "127.0.0.1:0", "--no-discovery", "--data-dir", tmp_path, *config(tmp_path, **table)
    )
    assert done.returncode != 0 and cause in done.stderr


def test_only_an_approved_address_is_served_and_revoking_is_at_once_and_for_good(receiver):
    phone, stranger = App(receiver, "127.0.0.2"), App(receiver, "127.0.0.3")
    assert phone.call("status").json() == UNAUTHORIZED
    assert addresses(receiver) == [("127.0.0.2", False)]
    assert json.loads(receiver.run("hybridcast", "approve", "127.0.0.2", "--name", "Sofa").stdout)["name"] == "Sofa"
    receiver.restart()

    assert [stranger.call(route).json() for route in ROUTES] == [UNAUTHORIZED] * 4
    assert stranger.call("hybridcast?mode=tune", {"resource": NO_BROADCAST}).json() == UNAUTHORIZED
    with pytest.raises(InvalidStatus, match="401"):
        stranger.connect()
    assert phone.connect().get("status")["status"]["companion_apps"] == 1
    assert addresses(receiver) == [("127.0.0.2", True), ("127.0.0.3", False)]

    assert receiver.run("hybridcast", "revoke", "127.0.0.2").returncode == 0
    receiver.send(inline())
    with pytest.raises(ConnectionClosed, match="4401"):
        phone.frame()
    assert phone.call("status").json() == UNAUTHORIZED
    receiver.restart()
    assert phone.call("status").json() == UNAUTHORIZED


def test_the_waiting_list_and_an_addresss_sockets_are_bounded(receiver):
    for number in range(2, 42):
        App(receiver, f"127.0.0.{number}").call("status", **{"user-agent": "x" * 999})
    waiting = roles(receiver)["receiver"]["apps"]
    assert (len(waiting), {app["name"] for app in waiting}) == (32, {"x" * 64})
    approve(receiver)
    for _ in range(16):
        App(receiver).connect()
    with pytest.raises(InvalidStatus, match="500"):
        App(receiver).connect()
    for address in ["0.0.0.0", "phone"]:
        assert receiver.http.put(f"/v1/hybridcast/apps/{address}").status_code == 400


def test_a_page_on_an_approved_phone_gets_nothing(serve, web, visit):
    # Even an origin that may use the API with a token.
    gateway = approve(serve("--offline", "--hybridcast-receiver", "--allow-origin", f"http://{web.host}"))
    page = visit(web.add("/", lambda request: request.answer("<p>A page", Content_Type="text/html")))
    attempts = """async (host) => {
        const url = `http://${host}/hybridcast/control`, quiet = {referrerPolicy: "no-referrer"};
        const body = JSON.stringify({resource: {original_network_id: 4, transport_stream_id: 1, service_id: 1}});
        await fetch(`${url}/hybridcast?mode=tune`, {method: "POST", mode: "no-cors", body, ...quiet});
        const socket = new WebSocket(`ws://${host}/hybridcast/socket`, "Hybridcast");
        const opened = await new Promise((tell) => (socket.onopen = socket.onerror = (event) => tell(event.type)));
        return [(await fetch(`${url}/status`, quiet)).status, opened];
    }"""
    assert page.evaluate(attempts, gateway.listen) == [401, "error"]
    app = App(gateway)
    assert app.get("hybridcast")["taskid"] == "0"
    assert app.call("status", host="rebound.example").status_code == 403
    for header in ["origin", "referer", "sec-fetch-site", "x-forwarded-for", "forwarded"]:
        assert app.call("status", **{header: f"http://{web.host}"}).json() == UNAUTHORIZED
    app.connect(origin=gateway.url)


def test_events_are_filtered_and_delayed_and_text_comes_back_as_a_reply(serve, tmp_path):
    gateway = approve(serve(*config(tmp_path, receiver=True, filter={"subject": "goal"}, delay_ms=400)))
    app, tv, start = App(gateway).connect(), gateway.socket("/v1/tv"), time.monotonic()
    gateway.send(inline("foul"))
    goal = gateway.send(inline("goal", player='小川 "花子"'))
    assert app.event() == goal
    assert time.monotonic() - start >= 0.4
    reaches(gateway, "hybridcast", state="up", sent=1)

    app.socket.send("not a frame")
    for text in ["x" * 5000, "cheer", '{"choice": 2}']:
        app.socket.send(json.dumps({"message": {"devid": "", "sendTextToHostDevice": {"text": text}}}))
    replies = [json.loads(tv.recv(PATIENCE)) for _ in range(2)]
    assert [reply["data"] for reply in replies] == ["cheer", {"choice": 2}]
    assert replies[0]["device"] == "hybridcast:127.0.0.1"


def test_a_delay_hides_the_channel_too_and_control_can_be_refused(serve, web, tmp_path):
    options = config(tmp_path, receiver=True, delay_ms=300_000, control=False)
    gateway = approve(serve(*options, "--source", f"one={on_air(web, '/one', *TD).url}"))
    until(lambda: gateway.http.get("/v1/now").json()["sources"].get("one", {}).get("programme"))
    assert App(gateway).get("status")["status"]["resource"] == NO_BROADCAST
    refusal = App(gateway).call("hybridcast?mode=tune", {"resource": resource(*TD)}).json()
    assert refusal["head"] == {"code": 500, "message": "Request Refused"}


def test_the_routes_tell_of_the_sources_and_tuning_chooses_among_them(serve, web):
    one, two = on_air(web, "/one", *TD), on_air(web, "/two", *BS)
    sources = "--source", f"one={one.url}", "--source", f"two={two.url}"
    gateway = approve(serve("--offline", "--hybridcast-receiver", *sources))
    app = App(gateway)
    until(lambda: len(app.get("channels")["media"]) == 2)
    assert [app.get("media")[name] for name in ["TD", "BS", "CS"]] == ["Available", "Available", "NotAvailable"]
    satellite = {"logical_channel_number": "101", "resource": resource(*BS), "broadcast_channel_name": "two"}
    assert app.get("channels?media=BS")["media"] == [{"type": "BS", "channels": [satellite]}]
    assert app.call("channels?media=FM").json()["head"] == {"code": 400, "message": "Bad Request"}
    assert app.get("status")["status"] == {"hybridcast": "NotStarted", "companion_apps": 0, "resource": resource(*TD)}

    assert app.request("tune", resource(4, 1, 999)) == ("Error", "Tuning Failed")
    assert app.request("tune", resource(*BS)) == ("Done", "OK")
    assert app.get("status")["status"]["resource"] == resource(*BS)
    listener = gateway.events()
    app.connect()
    for channel, text in [(one, "the old channel"), (two, "the new channel")]:
        channel.air.mark(text)
        channel.send()
        assert listener.next()["data"]["text"] == text
    assert app.event()["data"]["text"] == "the new channel"


def test_an_application_is_started_from_an_ait_within_the_address_guard(receiver, web):
    app = App(approve(receiver))
    ait = web.add("/ait", xml_ait(xml_entry(1, "http://tv.test/"), xml_entry(2, "http://tv.test/")))
    failed = ("Error", "AIT Processing Error")
    assert app.request("app", NO_BROADCAST, aiturl=ait, orgid=ORG, appid=9) == failed
    with contextlib.closing(Server()) as private:
        not_allowed = private.add("/ait", web.routes["/ait"])
        assert app.request("app", NO_BROADCAST, aiturl=not_allowed, orgid=ORG, appid=1) == failed
        assert not private.hits
    assert app.get("status")["status"]["hybridcast"] == "NotStarted"
    for number in [1, 2]:
        assert app.request("app", NO_BROADCAST, aiturl=ait, orgid=ORG, appid=number) == ("Done", "OK")
        active = [one["app"] for one in receiver.http.get("/v1/apps").json() if one["state"] == "active"]
        assert active == [f"{ORG}.{number}"]
    assert app.get("status")["status"]["hybridcast"] == "Running"

    def ask(url, mode="app"):
        body = {"resource": NO_BROADCAST, "hybridcast": {"aiturl": url, "orgid": ORG, "appid": 1}}
        return app.call(f"hybridcast?mode={mode}", body).json()["head"]["message"]

    assert (ask("javascript:alert(1)"), ask(ait, "bia"), ask(7)) == ("Unacceptable AIT Specified", *["Bad Request"] * 2)
    assert (ask(web.add("/slow", web.hang)), ask(ait)) == ("Created", "Processing Another Request")


def test_a_page_for_companions_is_offered_and_withdrawn(receiver, web):
    app, table, locator = App(approve(receiver)).connect(), Tdo(), f"{web.host}/quiz"
    events = table.event(1, "exec", destination=2), table.event(2, "kill", destination=2)
    web.add("/quiz", table.tpt(locator, table.app("http://tv.test/phone.html", *events)))

    def offered():
        frame = until(lambda: app.frame().get("control"))
        return frame["setURLForCompanionDevice"]["url"]

    trigger(receiver, f"{locator}?e=1.1")
    assert offered() == "http://tv.test/phone.html"
    app.socket.send(json.dumps({"control": {"devid": "", "request": {"command": "setURLForCompanionDevice"}}}))
    assert offered() == "http://tv.test/phone.html"
    trigger(receiver, f"{locator}?e=1.2")
    assert offered() == ""


def test_the_owner_approves_an_app_and_follows_a_tv_in_the_console(serve, open_console):
    gateway = serve("--offline", "--hybridcast-receiver", "--hybridcast-companion")
    page, app = open_console(gateway, "Devices"), App(gateway, "127.0.0.2")
    app.call("status", **{"user-agent": "<img src=x onerror=alert(1)>"})
    card = page.locator("#companion-list li")
    expect(card).to_contain_text("<img src=x onerror=alert(1)>")
    expect(page.get_by_role("link", name="Devices")).to_have_text("Devices 1")
    card.get_by_role("button", name="Approve").click()
    expect(card).to_contain_text("Offline")
    app.get("status")
    card.get_by_role("button", name="Revoke").click()
    page.get_by_role("dialog").get_by_role("button", name="Revoke").click()
    expect(card).to_have_count(0)
    assert app.call("status").status_code == 401

    page.get_by_label("Name, address or description URL").fill(description(approve(serve("--hybridcast-receiver"))))
    page.get_by_role("button", name="Follow this TV").click()
    expect(page.locator("#tv-list .badge")).to_have_text("Connected")
    page.get_by_role("button", name="Forget").click()
    expect(page.locator("#tv-list li")).to_have_count(0)
