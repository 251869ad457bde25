"""The console and the phone page, in real Chromium."""

import json
import re
import time

import pytest
from air import Air
from harness import PATIENCE, inline, internal, until
from outlets import SECRET, config
from playwright.sync_api import expect

pytest_plugins = ["browser"]

MARKUP = "<img src=x onerror=alert(1)>"
DEFINITION = """
var file_status = {"program id": "cup-final", "expiration date": "2099-06-15T12:00:00Z"};
var subjects = ["foul", "goal"], schema = {type: "object", required: ["event"]};
get_data = function (EM) { return {event: subjects[EM.index - 1]}; };
"""
READ_QR = """(canvas, side) => {
  const step = canvas.width / side, range = [...Array(side).keys()];
  const dark = (x, y) => canvas.getContext("2d").getImageData((x + 0.5) * step, (y + 0.5) * step, 1, 1).data[0] < 128;
  return range.map((y) => range.map((x) => Number(dark(x, y))).join(""));
}"""


def press(scope, name):
    scope.get_by_role("button", name=name).click()


def only_device(gateway):
    (device,) = gateway.http.get("/v1/devices").json()
    return device


def pair(gateway, name, role="device"):
    code = gateway.http.post("/v1/pairing-codes", json={"role": role}).json()["code"]
    return gateway.client(None).post("/v1/pair", json={"code": code, "name": name}).json()


def tap_finder(page, subject, lag, cause):
    """Holds the page's clock still, so that the tap comes exactly `lag` seconds after the event."""
    start = int(time.time())
    page.clock.set_fixed_time(start)
    cause()
    expect(page.locator("#finder-tap")).to_contain_text(subject)
    page.clock.set_fixed_time(start + lag)
    press(page, "I see it now")


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]


def test_a_phone_pairs_sees_a_goal_gets_a_delay_and_is_revoked(gateway, open_console, pair_phone):
    console = open_console(gateway, "Devices")
    expect(console.get_by_text("No devices yet")).to_be_visible()
    with console.expect_response("**/v1/pairing-codes") as answer:
        press(console, "Make a code")
    offer = answer.value.json()
    expect(console.locator("#offer-code")).to_have_text(offer["code"])
    blank = ["0" * (len(offer["qr"]) + 8)] * 4
    framed = blank + [f"0000{row}0000" for row in offer["qr"]] + blank
    assert console.locator("#offer-qr").evaluate(READ_QR, len(framed)) == framed

    phone = pair_phone(gateway, link=console.locator("#offer-link").get_attribute("href"))
    assert offer["code"] not in phone.url
    card = console.locator("#device-list li")
    expect(card).to_contain_text(re.compile("Sofa phone.*Connected"))
    expect(console.locator("#offer")).to_be_hidden()

    gateway.send(inline("goal", player_name="小川 花子"))
    expect(phone.locator(".fresh")).to_contain_text(re.compile("goal.*小川 花子"))

    phone.get_by_label("Delay in seconds").fill("2.5")
    press(phone, "Set")
    expect(card).to_contain_text("2.5 s")
    assert only_device(gateway)["delay_ms"] == 2500

    press(card, "Revoke")
    press(console.get_by_role("dialog"), "Revoke")
    expect(phone.get_by_text("This device was removed")).to_be_visible()
    expect(card).to_have_count(0)
    assert phone.evaluate("localStorage.length") == 0


def test_markup_from_a_signal_or_a_device_shows_as_characters(gateway, open_console, pair_phone):
    console, phone = open_console(gateway), pair_phone(gateway, MARKUP)
    gateway.send(inline(MARKUP, player_name=MARKUP))
    for place in (console.locator(".event"), phone.locator("#stage")):
        expect(place.get_by_role("heading")).to_have_text(MARKUP)
        expect(place.locator("dd")).to_have_text(MARKUP)
    expect(phone.locator("#device-name")).to_have_text(MARKUP)
    console.get_by_role("link", name="Devices").click()
    expect(console.locator("#device-list h3")).to_have_text(MARKUP)
    press(console, "Revoke")
    expect(console.locator("#revoke-title")).to_have_text(f"Revoke {MARKUP}?")
    assert [page.locator("img[src=x]").count() for page in (console, phone)] == [0, 0]


def test_signing_in_and_out_by_keyboard(gateway, visit):
    page = visit(f"{gateway.url}/#token=wrong")
    expect(page.get_by_text("does not accept that token")).to_be_visible()
    for token, outcome in [(pair(gateway, "Lamp")["token"], "That is a device's"), (gateway.token, "No events yet")]:
        expect(page.get_by_label("Owner's token")).to_be_focused()
        page.keyboard.press("Control+A")
        page.keyboard.type(token + "\n")
        expect(page.get_by_text(outcome)).to_be_visible()
    page.reload()
    expect(page.locator("#link")).to_have_text("Connected")
    for key in ["Tab", "Tab", "Enter"]:
        page.keyboard.press(key)
    expect(page.get_by_role("heading", name="Pair a device")).to_be_visible()
    page.get_by_role("button", name="Sign out").press("Enter")
    expect(page.get_by_label("Owner's token")).to_be_visible()
    assert page.evaluate("localStorage.length") == 0


def test_the_token_leaves_the_address_bar(gateway, open_console):
    assert open_console(gateway).url == f"{gateway.url}/"


def test_a_raw_message_stands_beside_its_meaning_or_its_failure(gateway, web, open_console):
    gateway.send(internal(web.add("/cup.js", DEFINITION), index=2))
    page = open_console(gateway)
    gateway.send(internal(web.add("/bad.js", "get_data = ("), "bad.js"))
    gateway.http.post("/v1/messages", json={"private_data_base64": "AP8Q"})
    binary, failed, goal = (page.locator(".event").nth(index) for index in range(3))
    expect(goal.get_by_role("heading")).to_have_text("goal")
    assert json.loads(goal.locator(".raw code").inner_text())["index"] == 2
    expect(failed.locator(".badge")).to_have_text("syntax_error")
    expect(failed.locator(".raw")).to_contain_text("bad.js")
    expect(binary.locator(".raw code")).to_have_text("00 ff 10")
    goal.get_by_text("JSON").click()
    assert json.loads(goal.locator("pre").inner_text())["programid"] == "cup-final"
    page.get_by_label("Kind of event").select_option("Failures")
    expect(page.locator(".event h3")).to_have_text(["Not converted"])


def test_the_timeline_marks_each_message_of_the_programme(gateway, open_console):
    """The API announces no programme, so the test answers for what is on."""
    page = open_console(gateway)
    now = {"sources": {"api": {"programme": {"title": MARKUP, "description": "", "duration": 60}}}}
    page.route("**/v1/now", lambda route: route.fulfill(json=now))
    gateway.send(inline("foul"))
    gateway.send(inline("goal"))
    expect(page.locator("#now h2")).to_have_text(MARKUP)
    expect(page.get_by_role("img", name="Timeline of the programme, with 2 events")).to_contain_text("goal")


def test_filter_and_pause(gateway, open_console):
    page = open_console(gateway)
    titles, search = page.locator(".event h3"), page.get_by_label("Filter")
    gateway.send(inline("foul"))
    gateway.send(inline("goal", team="Kinuta"))
    search.fill("kinuta")
    expect(titles).to_have_text(["goal"])
    search.fill("nothing")
    expect(page.get_by_text("No event matches")).to_be_visible()
    search.clear()
    press(page, "Pause")
    gateway.send(inline("corner"))
    expect(page.get_by_text("Paused, 1 new")).to_be_visible()
    expect(titles).to_have_text(["goal", "foul"])
    press(page, "Resume")
    expect(titles).to_have_text(["corner", "goal", "foul"])


def test_the_pages_keep_a_bounded_number_of_events(gateway, open_console, pair_phone):
    console, phone = open_console(gateway), pair_phone(gateway)
    tv = gateway.socket("/v1/tv")
    for number in range(230):
        tv.send(json.dumps({"private_data": inline(f"play {number}")}))
        tv.recv(PATIENCE)
    expect(console.locator(".event h3").first).to_have_text("play 229")
    expect(phone.locator("#stage h2")).to_have_text("play 229")
    assert (console.locator(".event").count(), phone.locator("#earlier li").count()) == (200, 20)


def test_the_pages_say_when_the_gateway_is_down_and_then_resume(gateway, open_console, pair_phone):
    pages = console, phone = open_console(gateway), pair_phone(gateway)
    gateway.send(inline("before"))
    expect(phone.locator("#stage h2")).to_have_text("before")
    gateway.kill()
    for page in pages:
        expect(page.locator("#down")).to_be_visible()
    gateway.start()
    gateway.send(inline("after"))
    expect(console.locator(".event h3")).to_have_text(["after", "before"])
    expect(phone.locator("#earlier span")).to_have_text(["before"])
    for page in pages:
        expect(page.locator("#down")).to_be_hidden()


def test_a_phone_remembers_its_token_and_shows_a_replay_quietly(gateway, pair_phone):
    phone = pair_phone(gateway)
    gateway.send(inline())
    expect(phone.locator(".fresh")).to_be_visible()
    phone.reload()
    expect(phone.locator("#stage")).to_contain_text(re.compile("Earlier.*goal"))
    expect(phone.locator(".fresh")).to_have_count(0)


def test_a_phone_revoked_while_away_is_told(gateway, pair_phone):
    phone = pair_phone(gateway)
    phone.goto(f"{gateway.url}/healthz")
    gateway.http.delete(f"/v1/devices/{only_device(gateway)['id']}")
    phone.goto(f"{gateway.url}/phone")
    expect(phone.get_by_text("This device was removed")).to_be_visible()


def test_a_typed_code_works_once(gateway, visit):
    code = gateway.http.post("/v1/pairing-codes", json={"role": "device"}).json()["code"]
    for outcome in ["What happens on TV", "wrong, used or expired"]:
        phone = visit(f"{gateway.url}/phone", phone=True)
        expect(phone.get_by_label("Pairing code")).to_be_focused()
        phone.keyboard.type(code.lower())
        phone.keyboard.press("Tab")
        phone.keyboard.type("Tablet\n")
        expect(phone.get_by_text(outcome)).to_be_visible()


def test_an_expired_code_is_taken_down(gateway, open_console):
    page = open_console(gateway, "Devices")
    press(page, "Make a code")
    expect(page.locator("#offer")).to_be_visible()
    page.clock.set_fixed_time(int(time.time()) + 86400)
    expect(page.get_by_text("The code has expired")).to_be_visible()
    expect(page.locator("#offer")).to_be_hidden()


def test_rename_filter_and_test_a_device(gateway, open_console, pair_phone):
    phone, console = pair_phone(gateway), open_console(gateway, "Devices")
    press(console, "Edit")
    dialog = console.get_by_role("dialog")
    dialog.get_by_label("Name").fill("Kitchen")
    dialog.get_by_label("Subjects").fill("goal, red_card")
    press(dialog, "Save")
    expect(console.locator("#device-list h3")).to_have_text("Kitchen")
    assert only_device(gateway)["filter"] == {"subject": ["goal", "red_card"]}
    press(console, "Send test")
    expect(phone.locator("#stage h2")).to_have_text("test")
    expect(phone.locator("#device-name")).to_have_text("Kitchen")


def test_an_address_that_is_no_device_is_refused(gateway, web, open_console):
    page = open_console(gateway, "Devices")
    page.get_by_label("WebSocket URL").fill(f"ws://{web.host}/")
    press(page, "Add")
    expect(page.locator("#add-note.failed")).not_to_be_empty()


def test_a_waiting_device_is_approved(gateway, open_console):
    """These gateways do not browse the network, so the test answers for the device list."""
    page = open_console(gateway, "Devices")
    robot = {"id": "r1", "name": "Robot", "role": "device", "state": "waiting", "connected": False, "delay_ms": 0}
    robot |= {"filter": {}, "url": "ws://127.0.0.1:9/", "problem": None}

    def approve(route):
        robot.update(id="r2", state="paired", connected=True)
        route.fulfill(json=robot)

    page.route("**/v1/devices", lambda route: route.fulfill(json=[robot]))
    page.route("**/v1/devices/r1/approve", approve)
    expect(page.get_by_role("link", name="Devices")).to_have_text("Devices 1")
    press(page, "Approve")
    expect(page.locator("#device-list li")).to_contain_text(re.compile("Robot.*Connected"))


def test_the_console_finds_a_devices_delay(gateway, open_console):
    pair(gateway, "Lamp")
    gateway.send(inline("old"))
    page = open_console(gateway, "Devices")
    expect(page.locator(".event")).to_have_count(1)
    expect(page.locator("#finder-tap")).to_be_disabled()
    page.get_by_label("Set the delay of").select_option(label="Lamp")
    tap_finder(page, "goal", 7, lambda: gateway.send(inline("goal")))
    expect(page.get_by_text("Lamp now waits 7 s")).to_be_visible()
    tap_finder(page, "foul", 301, lambda: gateway.send(inline("foul")))
    expect(page.get_by_text("5 minutes at most")).to_be_visible()
    assert only_device(gateway)["delay_ms"] == 7000


def test_a_phone_finds_its_own_delay(gateway, pair_phone):
    phone = pair_phone(gateway)
    gateway.http.patch(f"/v1/devices/{only_device(gateway)['id']}", json={"delay_ms": 200_000})
    press(phone, "Find my delay")
    press(phone, "Cancel")
    expect(phone.get_by_text("Events now wait 200 s")).to_be_visible()

    gateway.send(inline("held"))
    press(phone, "Find my delay")
    expect(phone.locator("#stage h2")).to_have_text("held")
    expect(phone.locator("#finder-tap")).to_be_visible()
    expect(phone.locator("#finder-tap")).to_be_disabled()
    tap_finder(phone, "goal", 4, lambda: gateway.send(inline("goal")))
    expect(phone.get_by_label("Delay in seconds")).to_have_value("4")
    assert only_device(gateway)["delay_ms"] == 4000

    press(phone, "Find my delay")
    expect(phone.locator("#finder-tap")).to_be_visible()
    phone.goto(f"{gateway.url}/healthz")
    until(lambda: only_device(gateway)["delay_ms"] == 4000)


def test_a_phone_replies_to_the_tv(gateway, pair_phone):
    phone = pair_phone(gateway)
    phone.get_by_label("Reply to the TV").fill("What a goal")
    press(phone, "Send")
    expect(phone.get_by_text("No TV app is listening")).to_be_visible()
    tv = gateway.socket("/v1/tv", pair(gateway, "TV", "tv")["token"])
    tv.send(json.dumps({"private_data": "ready"}))
    tv.recv(PATIENCE)
    press(phone, "Send")
    expect(phone.get_by_text("Sent to the TV")).to_be_visible()
    frame = tv.recv(PATIENCE)
    assert "What a goal" in frame and "Sofa phone" in frame


def test_sources_show_their_health_and_take_a_delay(serve, web, open_console):
    air, waiting = Air().tables(), []

    def tuner(request):
        request.answer(air.pcr(1, 1.1, 1.2).take())
        # A steady stream, so that the source never counts as stalled.
        while not web.ending.wait(0.1):
            if waiting:
                air.message(waiting.pop(), 1)
            request.wfile.write(air.pcr(1.2).take())

    sources = ["--source", "tuner=" + web.add("/stream", tuner), "--source", f"spare=http://{web.host}/missing"]
    gateway = serve("--offline", *sources)
    page = open_console(gateway, "Sources")
    cards = page.locator("#source-list li")
    expect(cards.filter(has_text="spare")).to_contain_text("Down: refused")
    expect(cards.filter(has_text="tuner").locator(".badge")).to_have_text("Up")
    press(cards.filter(has_text="tuner"), "Set delay")
    page.get_by_role("dialog").get_by_label("Delay in seconds").fill("0.2")
    press(page, "Save")
    expect(cards.filter(has_text="tuner")).to_contain_text("0.2 s")

    page.get_by_role("link", name="Devices").click()
    page.get_by_label("Set the delay of").select_option(label="tuner")
    tap_finder(page, "goal", 3, lambda: waiting.append(inline("goal")))
    expect(page.get_by_text("tuner now waits 3.2 s")).to_be_visible()


def test_outlets_show_their_health(serve, web, tmp_path, open_console):
    lamp = {"name": "lamp", "url": web.add("/lamp", "ok"), "filter": {"subject": ["goal"]}, "delay_ms": 200}
    siren = {"name": "siren", "url": f"http://{web.host}/missing", "stale_after": "1s"}
    gateway = serve(*config(tmp_path, webhook=[one | {"secret": SECRET} for one in (lamp, siren)]))
    page = open_console(gateway, "Sources", phone=True)
    cards = page.locator("#outlet-list li")
    expect(cards.locator(".badge")).to_have_text(["Not tried yet"] * 2)
    gateway.send(inline())
    expect(cards.filter(has_text="lamp")).to_contain_text(re.compile("Up.*0.2 s.*subject goal.*sent1dropped0"))
    expect(cards.filter(has_text="siren")).to_contain_text(re.compile("Down.*404.*sent0dropped1"))
    assert fits(page)


def test_definitions_and_trying_one(gateway, web, open_console):
    gateway.send(internal(web.add("/cup.js", DEFINITION), "cup.js", index=1))
    page = open_console(gateway, "Definitions")
    card, result = page.locator("#definition-list li"), page.locator("#try-result")
    expect(card).to_contain_text(re.compile("cup-final.*2099"))
    card.get_by_text("Schema").click()
    assert json.loads(card.locator("pre").inner_text())["required"] == ["event"]

    press(page, "Run")
    assert json.loads(result.locator("pre").inner_text()) == {"event": "goal", "time": "23:05"}
    page.locator("#try-script").fill("get_data = function () { throw new Error('offside'); }")
    press(page, "Run")
    expect(result).to_contain_text(re.compile("script_error.*offside"))

    press(card, "Try this file")
    for message, outcome in [("{", "The message is not JSON"), ('{"index": 1}', "subject: foul")]:
        page.get_by_label("Message (JSON)").fill(message)
        press(page, "Run")
        expect(page.get_by_text(outcome)).to_be_visible()
    expect(page.locator(".event")).to_have_count(1)


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_long_text_fits_a_phone(gateway, open_console, pair_phone, scheme):
    console = open_console(gateway, phone=True, color_scheme=scheme)
    phone = pair_phone(gateway, "W" * 40, color_scheme=scheme)
    gateway.send(inline("W" * 100, player_name="W" * 500))
    expect(phone.locator(".fresh")).to_be_visible()
    expect(console.locator(".event")).to_be_visible()
    expect(console.locator("#device-list li")).to_have_count(1)
    assert fits(phone)
    for tab in console.get_by_role("navigation").get_by_role("link").all():
        tab.tap()
        expect(tab).to_have_attribute("aria-current", "page")
        assert fits(console), tab.inner_text()
