"""The stage, the quiz, and the SDKs' methods for applications. `npm run build` comes first."""

import base64
import json
import mimetypes
import queue
import re
import struct
import subprocess
import sys

import carousel
import pytest
from air import PCR_PID, PMT_PID, SERVICE, Air, section
from captions import broadcast
from harness import ENV, PATIENCE, ROOT, inline, until
from playwright.sync_api import expect

sys.path.insert(0, str(ROOT / "sdk/python/src"))

import semcast  # noqa: E402

pytest_plugins = ["browser"]
QUIZ, APP_SCRIPT = ROOT / "sample-apps/quiz", ROOT / "sdk/js/app/semcast-app.js"
AIT_PID = 0x150
PREPARE, EXECUTE, SUSPEND, KILL, FIRST, SECOND, FOR_PHONES = range(1, 8)
PAGE = """<!doctype html><title>App</title><script src="/semcast-app.js"></script><script>
const seen = [], listen = () => semcast.addTriggerEventListener((event) => seen.push(event));
if (!location.search.includes("deaf")) listen();
</script>"""
TEXTS = "seen.map((event) => event.subject ?? event.data.text)"
REACH = """() => Object.entries({
  storage: () => localStorage.length,
  stageStorage: () => parent.localStorage.length,
  stageDocument: () => parent.document.title,
  stageAddress: () => parent.location.href,
}).flatMap(([name, read]) => { try { read(); return name; } catch { return []; } })"""


def publish(web, path, body):
    kind = mimetypes.guess_type(path.split("?")[0])[0]
    return web.add(path, lambda request: request.answer(body, content_type=kind))


def app_page(web, path):
    publish(web, "/semcast-app.js", APP_SCRIPT.read_bytes())
    return publish(web, path, PAGE)


def tdo(number, url, destination=3):
    def event(event_id, action, data=None, destination=destination):
        inner = f'<Data dataID="1">{base64.b64encode(data.encode()).decode()}</Data>' if data else ""
        return f'<Event eventID="{event_id}" action="{action}" destination="{destination}">{inner}</Event>'

    events = [event(*one) for one in enumerate(["prep", "exec", "susp", "kill"], PREPARE)]
    events += [event(FIRST, "exec", "first"), event(SECOND, "exec", json.dumps(inline("second")))]
    events += [event(FOR_PHONES, "exec", "for phones", 2)]
    return f'<TDO appID="{number}" appName="App {number}"><URL entry="true">{url}</URL>{"".join(events)}</TDO>'


def programme(gateway, web, *apps):
    """Serves a table, and gives a function that activates one of its events."""
    locator = f"{web.host}/show"
    web.add("/show", f'<TPT majorProtocolVersion="1" id="{locator}" tptVersion="1">{"".join(apps)}</TPT>')

    def activate(app, event):
        data = ".1" if event >= FIRST else ""
        answer = gateway.http.post("/v1/triggers", json={"trigger": f"{locator}?e={app}.{event}{data}"})
        assert answer.status_code == 202, answer.text

    return activate


def frame_of(stage, title):
    return stage.locator(f'iframe[title="{title}"]')


def inside(stage, title):
    frame = frame_of(stage, title).element_handle().content_frame()
    frame.wait_for_function("typeof seen === 'object'")
    return frame


def got(frame, count):
    frame.wait_for_function(f"seen.length >= {count}")
    return frame.evaluate(TEXTS)


class Feed:
    """A tuner whose stream goes on only as far as the test lets it."""

    def __init__(self, web):
        self.web, self.pieces = web, queue.Queue()
        self.url = web.add("/stream", self.stream)

    def stream(self, request):
        request.answer()
        while not self.web.ending.is_set():
            try:
                request.wfile.write(self.pieces.get(timeout=0.1))
            except queue.Empty:
                request.wfile.write(b"\x47\x1f\xff\x10".ljust(188, b"\xff"))


@pytest.fixture
def open_stage(visit):
    def open_page(gateway, token=None):
        code = token or gateway.http.post("/v1/pairing-codes", json={"role": "tv"}).json()["code"]
        page = visit(f"{gateway.url}/stage#{'token' if token else 'code'}={code}")
        expect(page.locator("#link")).to_have_text("Connected")
        assert "#" not in page.url
        return page

    return open_page


def test_an_application_is_preloaded_shown_suspended_and_removed(gateway, web, open_stage):
    activate = programme(gateway, web, tdo(1, app_page(web, "/one.html?deaf")), tdo(2, app_page(web, "/two.html")))
    stage = open_stage(gateway, gateway.token)
    one = frame_of(stage, "App 1")
    activate(1, PREPARE)
    page = inside(stage, "App 1")
    expect(one).to_be_hidden()
    activate(1, EXECUTE)
    expect(one).to_be_visible()
    activate(1, SUSPEND)
    expect(one).to_be_hidden()
    expect(stage.get_by_text("Nothing is running")).to_be_visible()

    for event in (FIRST, FOR_PHONES, SECOND):
        activate(1, event)
    expect(one).to_be_visible()
    activate(2, FIRST)
    assert got(inside(stage, "App 2"), 1) == ["first"]
    assert page.evaluate("seen") == []
    page.evaluate("listen()")
    assert got(page, 2) == ["first", "second"]
    assert page.evaluate("seen.map((event) => event.messageid)") == [f"1.{FIRST}", f"1.{SECOND}"]
    assert web.hits["/one.html?deaf"] == 1

    activate(1, KILL)
    expect(one).to_have_count(0)
    stage.reload()
    expect(frame_of(stage, "App 2")).to_be_visible()
    expect(stage.locator("iframe")).to_have_count(1)
    gateway.restart()
    expect(stage.locator("iframe")).to_have_count(0)


def test_a_directly_executed_application_gets_triggers_but_never_the_token(gateway, web, open_stage):
    requests = []
    app_page(web, "/unused.html")
    web.add("/direct", lambda r: (requests.append(str(r.headers)), r.answer(PAGE, content_type="text/html")))
    stage = open_stage(gateway)
    trigger = f"{web.host}/direct?m=3e8&c=match7"
    assert gateway.http.post("/v1/triggers", json={"trigger": trigger, "direct": True}).status_code == 202
    frame = stage.locator("iframe")
    expect(frame).to_be_visible()
    expect(frame).to_have_attribute("sandbox", "allow-scripts")
    page = inside(stage, frame.get_attribute("title"))
    assert got(page, 1) == [trigger]
    assert page.evaluate("seen[0].contentid") == "match7"
    assert page.evaluate(REACH) == [] and page.evaluate("[origin, document.referrer]") == ["null", ""]
    token = stage.evaluate("localStorage['semcast.stage']")
    assert token and token not in str(requests) + page.evaluate("JSON.stringify([seen, location.href, name])")

    gateway.http.delete(f"/v1/devices/{gateway.devices()[0]['id']}")
    expect(stage.get_by_text("no longer accepts this stage")).to_be_visible()
    expect(frame).to_have_count(0)


def test_a_carousels_page_comes_from_the_gateway_but_not_with_its_origin(serve, web, open_stage):
    channel = carousel.Channel(web)
    ait = carousel.xml_ait(carousel.xml_entry(1, "arib-dc://-1.-1.-1/40/0001/", "index.html")).encode()
    files = {
        "index.html": ("text/html", PAGE.replace("/semcast-app", "semcast-app").encode()),
        "semcast-app.js": ("text/javascript", APP_SCRIPT.read_bytes()),
    }
    contents = [{"app.ait": ("application/X-arib-ait+xml", ait)}, files]
    channel.air.carousel(modules={n: carousel.module(carousel.entity(one)) for n, one in enumerate(contents)})
    channel.send()
    gateway = serve("--offline", "--source", f"air={channel.url}")
    stage = open_stage(gateway)
    expect(stage.locator("iframe")).to_be_visible()
    page = inside(stage, stage.locator("iframe").get_attribute("title"))
    assert page.url.startswith(f"{gateway.url}/apps/")
    assert page.evaluate("typeof semcast") == "object" and page.evaluate(REACH) == []


def test_a_devices_code_does_not_open_the_stage(gateway, visit):
    code = gateway.http.post("/v1/pairing-codes", json={"role": "device"}).json()["code"]
    expect(visit(f"{gateway.url}/stage#code={code}").locator("#pair-note")).to_contain_text("--role tv")


def present_application(name, base, path):
    """A service whose HbbTV AIT has one application, which does not start by itself."""

    def descriptor(tag, body):
        return bytes([tag, len(body)]) + body

    def loop(body):
        return (0xF000 | len(body)).to_bytes(2) + body

    descriptors = descriptor(0, b"\5\0\0\1\1\1\xff\1\1") + descriptor(1, b"eng" + bytes([len(name)]) + name.encode())
    descriptors += descriptor(2, b"\0\3\1" + bytes([len(base)]) + base.encode() + b"\0")
    descriptors += descriptor(0x15, path.encode())
    ait = section(0x74, 0x10, loop(b"") + loop(struct.pack(">IHB", 7, 1, 2) + loop(descriptors)))
    stream = struct.pack(">BH", 5, 0xE000 | AIT_PID) + loop(descriptor(0x6F, b"\x80\x10\xe0"))
    air = Air().put(0, section(0, 1, struct.pack(">HH", SERVICE, 0xE000 | PMT_PID)))
    air.put(PMT_PID, section(2, SERVICE, (0xE000 | PCR_PID).to_bytes(2) + loop(b"") + stream))
    return air.pcr(1, 1.1).put(AIT_PID, ait).pcr(1.2, 1.3).take()


def test_the_viewer_is_asked_by_name_before_anything_is_loaded(serve, web, open_stage):
    feed, name = Feed(web), "<b>Weather</b>"
    app_page(web, "/weather.html")
    feed.pieces.put(present_application(name, f"http://{web.host}/", "weather.html"))
    stage = open_stage(serve("--offline", "--source", f"tuner={feed.url}"))
    question = stage.get_by_role("alertdialog", name=f"Open “{name}”?")
    expect(question).to_contain_text(web.host)
    stage.keyboard.press("Enter")
    expect(question).to_be_hidden()
    stage.get_by_role("button", name=name).click()
    expect(question).to_be_visible()
    assert stage.locator("iframe").count() == web.hits["/weather.html"] == 0
    stage.keyboard.press("ArrowLeft")
    stage.keyboard.press("Enter")
    expect(frame_of(stage, name)).to_be_visible()
    expect(question).to_be_hidden()


def test_only_web_addresses_are_opened_whatever_the_gateway_lists(gateway, web, open_stage, pair_phone):
    good = app_page(web, "/good.html")
    activate = programme(gateway, web, tdo(1, "javascript:alert(1)"), tdo(2, good))
    stage, phone = open_stage(gateway), pair_phone(gateway)
    activate(1, EXECUTE)
    activate(2, EXECUTE)
    expect(frame_of(stage, "App 2")).to_be_visible()
    expect(stage.locator("iframe")).to_have_count(1)

    bad = ["javascript:alert(1)", " JavaScript:alert(1)", "data:text/html,x", "about:blank", f"//{web.host}/", None]
    bad += ["/phone", "/apps/../phone", "/apps/%2e%2e/phone", f"{gateway.url}/phone"]
    for page, destination, selector, attribute in (
        (stage, "tv", "iframe", "src"),
        (phone, "devices", "#apps a", "href"),
    ):
        common = {"source": "api", "state": "active", "autostart": True, "destination": destination}
        listed = [common | {"app": str(n), "name": "Listed", "url": url} for n, url in enumerate([*bad, f"{good}#ok"])]
        page.route("**/v1/apps", lambda route, _, listed=listed: route.fulfill(json=listed))
        page.reload()
        expect(page.locator(selector)).to_have_attribute(attribute, f"{good}#ok")


def test_triggers_in_h264_captions_drive_the_quiz(serve, web, open_stage, pair_phone):
    locator = f"{web.host}/quiz/tables.xml"
    # The media clock runs on between triggers. With times a hundred times as long, only the stream gets it to a cue.
    tables = re.sub(r'(Time="[1-9]\d*)"', r'\g<1>00"', (QUIZ / "tables.xml").read_text())
    web.add("/quiz/tables.xml", tables.replace(re.search(r'<TPT[^>]* id="(.*?)"', tables)[1], locator))
    for path in (*QUIZ.glob("*.html"), *QUIZ.glob("quiz.*"), APP_SCRIPT):
        publish(web, f"/quiz/{path.name}", path.read_bytes())
    publish(web, "/quiz/tv.html?app_time_scope=1", (QUIZ / "tv.html").read_bytes())
    pieces = broadcast(
        11, lambda time: f"{locator}?m={int(time) * 100_000:x}", lambda time: (1, "Quiz") if time < 10 else (2, "News")
    )
    feed = Feed(web)

    def play_to(time):
        while pieces and pieces[0][0] <= time:
            feed.pieces.put(pieces.pop(0)[1])

    gateway = serve("--offline", "--allow-host", web.host, "--source", f"tuner={feed.url}")
    events, stage, phone = gateway.events("type=tv.sem,tv.app"), open_stage(gateway), pair_phone(gateway)
    tv, quiz = gateway.socket("/v1/tv"), stage.frame_locator('iframe[title="Quiz"]')

    play_to(2.7)
    expect(quiz.get_by_role("heading")).to_have_text("Get ready")
    expect(frame_of(stage, "Quiz")).to_be_visible()
    link = phone.get_by_role("link", name="Quiz on your phone")
    expect(link).to_have_attribute("href", f"http://{web.host}/quiz/phone.html?app_time_scope=1")
    expect(link).to_have_attribute("rel", "noopener noreferrer")
    expect(stage.locator("iframe")).to_have_count(1)
    expect(phone.locator("#stage h2")).to_have_text("Waiting for an event")

    play_to(3.7)
    asked = events.through(lambda event: event.get("subject") == "question")[-1]
    assert (asked["mediatime"], asked["carrier"], asked["app"]) == ("300.000", "trigger", "1")
    question = asked["data"]
    expect(phone.locator("#stage h2")).to_have_text(question["text"])
    expect(quiz.get_by_role("heading")).to_have_text(question["text"])
    expect(quiz.get_by_role("listitem")).to_have_text(question["choices"])
    phone.locator(".choices button").nth(1).tap()
    choice = {"event": "choice", "position": question["position"], "choice": 1, "text": question["choices"][1]}
    assert json.loads(tv.recv(PATIENCE))["data"] == choice

    play_to(9.7)
    answer = events.through(lambda event: event.get("subject") == "answer")[-1]["data"]
    for screen in (quiz, phone):
        expect(screen.locator(".right")).to_contain_text(question["choices"][answer["correct"]])

    play_to(11)
    expect(stage.locator("iframe")).to_have_count(0)
    expect(link).to_have_count(0)
    assert {(event["data"]["app"], event["data"]["state"]) for event in events.take(2)} == {
        ("1", "released"),
        ("2", "released"),
    }


class NodeClient:
    """The JavaScript SDK, behind the Python SDK's names."""

    def __init__(self, url, token):
        self.env = ENV | {"SEMCAST_URL": url, "SEMCAST_TOKEN": token}

    def __getattr__(self, name):
        def call(*arguments, **options):
            method = re.sub("_(.)", lambda found: found[1].upper(), name)
            script = f"""const tv = await (await import("./dist/node.js")).connect();
                console.log(JSON.stringify(await tv.{method}(...{json.dumps([*arguments, options])}) ?? null));"""
            command = ["node", "--input-type=module", "-e", script]
            done = subprocess.run(command, cwd=ROOT / "sdk/js", env=self.env, capture_output=True, timeout=PATIENCE)
            if done.returncode:
                raise semcast.Error(done.stderr.decode())
            return json.loads(done.stdout)

        return call


def xml_ait(web, number, name):
    application = f"""<appName Language="eng">{name}</appName>
        <applicationIdentifier><orgId>7</orgId><appId>{number}</appId></applicationIdentifier>
        <applicationDescriptor><controlCode>AUTOSTART</controlCode><priority>1</priority></applicationDescriptor>
        <applicationTransport><URLBase>http://{web.host}/</URLBase></applicationTransport>
        <applicationLocation>{name}.html</applicationLocation>"""
    for tag in ("Application", "ApplicationList", "ApplicationDiscovery", "ServiceDiscovery"):
        application = f"<{tag}>{application}</{tag}>"
    return web.add(f"/{name}.aitx", application)


@pytest.mark.parametrize("client", [semcast.Client, NodeClient])
def test_an_sdk_triggers_starts_replaces_and_stops(gateway, web, client):
    tv, events = client(gateway.url, gateway.pair("tv")["token"]), gateway.events("type=tv.app")

    def reaches(name, state):
        return events.through(lambda event: (event["data"]["name"], event["data"]["state"]) == (name, state))[-1]

    programme(gateway, web, tdo(1, app_page(web, "/one.html")))
    tv.trigger(f"{web.host}/show?e=1.{PREPARE}")
    reaches("App 1", "ready")
    assert [(one["app"], one["state"]) for one in tv.apps()] == [("1", "ready")]
    tv.start_app("1")
    reaches("App 1", "active")
    tv.stop_app("1")
    reaches("App 1", "released")

    tv.start_ait(xml_ait(web, 1, "news"), org_id=7, app_id=1, time_scope="none")
    tv.replace_app(reaches("news", "active")["data"]["app"], xml_ait(web, 2, "sport"))
    until(lambda: [(one["name"], one["state"]) for one in tv.apps()] == [("sport", "active")])
    with pytest.raises(semcast.Error):
        tv.trigger("not a trigger")
