"""`semcast origin`: what it serves, what it keeps back, and how live cues reach a device."""

import email
import json
import os
import signal
from xml.etree import ElementTree

import pytest
from harness import PATIENCE, inline, internal, semcast, until
from playwright.sync_api import expect
from tables import Application, Tdo, next_of, trigger

pytest_plugins = ["browser", "origin"]

MATCH = """time,event,player,team
0,kick_off,,
live,goal,Taro,Kinuta
live,goal,小川 花子,Kinuta
live,foul,<img src=x onerror=alert(1)>,Shibuya
live,full_time,,
"""
TARO = {"event": "goal", "player": "Taro", "team": "Kinuta"}
HANAKO = TARO | {"player": "小川 花子"}
NEWS = {"event": "news", "text": '"Storm" \\ </script> \u2028 ' + "大雨" * 200, "__proto__": {"a": 1}}
MODES = {"short": "ShortPolling 1", "long": "LongPolling", "stream": "Streaming"}


def tables_of(answer):
    head = f"Content-Type: {answer.headers['content-type']}\r\n\r\n".encode()
    parts = email.message_from_bytes(head + answer.content).walk()
    return [ElementTree.fromstring(part.get_payload(decode=True)) for part in parts if not part.is_multipart()]


def version_of(origin, name="match"):
    return int(tables_of(origin.viewer.get(f"/{name}"))[0].get("tptVersion"))


def tune_in(serve, origin):
    """A paired device's events, from when its gateway has the tables and knows where it is among the live cues."""
    gateway = serve("--offline", "--allow-host", origin.host)
    events = gateway.events(token=gateway.pair()["token"])
    trigger(gateway, f"{origin.host}/match?m=0")
    assert next_data(events)["event"] == "kick_off"
    return events


def next_data(events):
    event = events.through(lambda event: event["type"] in ("tv.sem", "tv.message"))[-1]
    assert event["type"] == "tv.sem", event
    return event["data"]


def poll(origin, query):
    answer = origin.viewer.get(f"/v1/live/match?{query}")
    assert answer.status_code == 200, answer.text
    return [line.removeprefix(f"{origin.host}/match?") for line in answer.text.split()]


@pytest.mark.parametrize("mode", MODES)
def test_a_goal_pressed_on_the_page_reaches_a_paired_device(start_origin, serve, visit, mode):
    origin = start_origin({"match.csv": MATCH}, "--live-mode", mode, "--poll-period", "1")
    with origin.viewer.stream("GET", "/v1/live/match?after=new") as answer:
        assert answer.headers["atsc-delivery-mode"] == MODES[mode]
    events, page = tune_in(serve, origin), visit(f"{origin.url}/#token={origin.token}")
    page.get_by_label("goal: player, team").select_option(label="小川 花子 · Kinuta")
    page.get_by_role("button", name="Send goal").dblclick()
    assert next_data(events) == HANAKO

    # Sent faster than the gateway asks, some the same, and some with a table version of their own.
    burst = [HANAKO, TARO, TARO, NEWS, TARO, NEWS | {"text": "Over"}, {"event": "full_time"}]
    for data in burst:
        origin.send(data)
    assert [next_data(events) for _ in burst] == burst


def test_the_page_publishes_sends_news_and_sets_the_clock(start_origin, serve, visit):
    origin = start_origin({"match.csv": MATCH}, "--dialect", "application", token="chosen-secret")
    events, page = tune_in(serve, origin), visit(origin.url)
    for token, note in [("wrong", "The origin does not accept that token."), (origin.token, "")]:
        page.get_by_label("Operator's token").fill(token)
        page.get_by_role("button", name="Sign in").click()
        expect(page.locator("#sign-in-note")).to_have_text(note)
    expect(page.locator("#choices h2")).to_have_text(["goal", "foul", "full time"])
    expect(page.locator("#choices")).to_contain_text("<img src=x onerror=alert(1)>")
    assert origin.token not in page.evaluate("location.href + JSON.stringify(localStorage)")

    (origin.folder / "match.csv").write_text(MATCH + "soon,save,Jiro,Shibuya\n")
    expect(page.locator("#faults")).to_contain_text("match.csv:7:1: row 7, column A")
    (origin.folder / "match.csv").write_text(MATCH.replace("live,goal,Taro", "live,save,Jiro,Shibuya\nlive,goal,Taro"))
    expect(page.locator("#files")).to_contain_text("The files have changed")
    page.get_by_role("button", name="Publish").click()
    expect(page.locator("#version")).to_have_text("version 2")
    page.get_by_role("button", name="Send save").click()
    assert next_data(events) == {"event": "save", "player": "Jiro", "team": "Shibuya"}

    page.get_by_label("The picture is now at").fill("0:00,5")
    page.get_by_role("button", name="Set").click()
    expect(page.get_by_role("button", name="Stop")).to_be_visible()
    page.get_by_label("Text").fill("Play is suspended")
    page.get_by_label("Text").press("Enter")
    news = next_of(events, "tv.sem")
    assert news["data"] == {"event": "news", "text": "Play is suspended"}
    assert float(news["mediatime"]) == pytest.approx(origin.ask("GET", "/v1/status")["cues"][0]["position"], abs=0.002)
    expect(page.locator("#sent strong")).to_have_text(["news", "save", "tables, version 2"])


def test_a_cue_between_two_polls_comes_once_and_keeps_its_meaning(start_origin):
    origin = start_origin({"match.csv": MATCH, "other.csv": MATCH})
    assert origin.viewer.get("/v1/live/match?after=new").headers["semcast-after"] == "0"
    origin.send(TARO, programme="other")
    origin.send(TARO, programme="match")
    assert poll(origin, "after=0") == ["e=1.2&v=1&N=2"]
    assert poll(origin, "after=2&mode=short") == []
    held = origin.open("/v1/live/match?after=2")
    until(lambda: origin.programme("match")["published"]["waiting"] == 1)
    (origin.folder / "match.csv").write_text(MATCH.replace("live,goal,Taro", "live,save,,\nlive,goal,Taro"))
    assert origin.publish(programme="match") == 2
    assert held.getresponse().read().decode() == f"{origin.host}/match?v=2&N=3\n"
    assert poll(origin, "after=0") == ["e=1.3&v=2&N=2", "v=2&N=3"]

    held = origin.open("/v1/live/match?after=3")
    until(lambda: origin.programme("match")["published"]["waiting"] == 1)
    held.close()
    until(lambda: origin.programme("match")["published"]["waiting"] == 0)


@pytest.mark.parametrize("mode", MODES)
def test_a_receiver_that_knows_no_numbers_is_served_by_its_media_time(start_origin, mode):
    origin = start_origin({"match.csv": MATCH}, "--live-mode", mode)
    origin.ask("PUT", "/v1/clock", position=600)
    sent = origin.send(TARO)
    time = int(sent["trigger"].split("&t=")[1].split("&")[0], 16)
    assert 600_000 <= time < 600_000 + PATIENCE * 1000
    assert poll(origin, f"mt={time - 60_000:x}&mode=short") == []
    with origin.viewer.stream("GET", f"/v1/live/match?mt={time - (0 if mode == 'short' else 200):x}") as answer:
        assert next(filter(None, answer.iter_lines())) == sent["trigger"]


def test_the_feed_gives_ems_that_fit_the_air_and_resumes_after_a_restart(start_origin, serve):
    origin = start_origin({"match.csv": MATCH + f"live,chant,{'la' * 200},\n"})
    chant, gateway = {"event": "chant", "player": "la" * 200}, serve("--offline", "--allow-host", origin.host)
    origin.send({"event": "full_time"})
    with origin.operator.stream("GET", "/v1/cues") as answer:
        origin.send(TARO)
        line = json.loads(next(filter(None, answer.iter_lines())))
    assert line == {"number": 2, "private_data": inline(**TARO), "trigger": f"{origin.host}/match?e=1.2&v=1&N=2"}
    assert [origin.send(data)["version"] for data in (chant, NEWS)] == [1, 2]
    origin.restart()
    assert (version_of(origin), origin.send(HANAKO)["number"]) == (2, 5)
    with origin.operator.stream("GET", "/v1/cues?after=2") as answer:
        lines = filter(None, answer.iter_lines())
        for data, kind in [(chant, "external"), (NEWS, "external"), (HANAKO, None)]:
            em = json.loads(next(lines))["private_data"]
            assert len(json.dumps(em, ensure_ascii=False, separators=(",", ":")).encode()) <= 244
            assert (em.get("sEM_source_type"), gateway.send(em)["data"]) == (kind, data)
        origin.process.send_signal(signal.SIGTERM)
        assert list(lines) == []
    assert origin.process.wait(PATIENCE) == 0
    (origin.folder / "match.csv").write_text(MATCH)
    origin.start()
    assert version_of(origin) == 3


def test_a_sheet_gives_a_definition_and_tables_under_the_public_address(start_origin, serve):
    origin = start_origin({"2027/cup final.csv": MATCH.encode("utf-16")}, "--public-url", "https://tv.test/shows/")
    tpt, amt = tables_of(origin.viewer.get("/2027/cup final"))
    assert tpt.get("id") == amt.get("segmentId") == "tv.test/shows/2027/cup%20final"
    assert tpt.find("LiveTrigger").get("URL") == "https://tv.test/shows/v1/live/2027/cup%20final"
    assert [entry.get("targetEvent") for entry in amt] == ["1"]
    gateway = serve("--offline", "--allow-host", origin.host)
    assert gateway.send(internal(f"{origin.url}/2027/cup%20final.js", index=3))["data"] == HANAKO


@pytest.mark.parametrize("dialect", [Tdo(), Application()], ids=["TDO", "Application"])
def test_table_files_are_served_together_and_their_spare_events_are_choices(start_origin, serve, dialect):
    def tpt(version):
        events = [dialect.event(id, "data", json.dumps(inline(name))) for id, name in [(1, "kick_off"), (2, "goal")]]
        return dialect.tpt("tv.test/match", dialect.app("tv.html", *events, name="試合"), version=version)

    amt = dialect.amt("tv.test/match", dialect.activation(1, 0, endTime=60_000))
    declared = '<?xml version="1.0" encoding="Shift_JIS"?>\r\n' + tpt(255)
    origin = start_origin({"match.tpt.xml": declared.encode("shift_jis"), "match.amt.xml": amt.encode("utf-16")})
    served = tables_of(origin.viewer.get("/match"))
    assert [table.tag.split("}")[-1] for table in served] == ["TPT", "AMT"]
    assert served[0][1].get("appName") == "試合"
    assert origin.programme("match")["published"]["choices"] == [{"event": "1.2", "data": {"event": "goal"}}]
    events = tune_in(serve, origin)
    assert (
        origin.send(event="1.2.1" if isinstance(dialect, Tdo) else "1.2")["trigger"] == "tv.test/match?e=1.2&v=255&N=1"
    )
    assert origin.send(NEWS)["version"] == 0
    assert [next_data(events), next_data(events)] == [{"event": "goal"}, NEWS]

    for broken, words in [(tpt(9).encode()[:-30], "XML"), (tpt(9).encode().replace(b"tv.html", b"\xe9"), "encoding")]:
        (origin.folder / "match.tpt.xml").write_bytes(broken)
        refused = origin.operator.post("/v1/publish")
        assert (refused.status_code, version_of(origin)) == (422, 0)
        assert refused.json()["detail"].startswith("match.tpt.xml: ")
        assert words in refused.json()["detail"]
    (origin.folder / "match.tpt.xml").write_text(tpt(9))
    assert [version_of(origin), origin.publish(), origin.publish(), version_of(origin)] == [0, 9, 10, 10]
    (origin.folder / "match.tpt.xml").unlink()
    assert (origin.publish(), origin.viewer.get("/match").status_code) == (None, 404)


def test_nothing_is_served_from_outside_the_folder_or_that_is_hidden(start_origin, tmp_path):
    (tmp_path / "secret.js").write_text("secret")
    (tmp_path / "secret.csv").write_text(MATCH)
    files = {"a/show.js": "public", ".env": "secret", ".git/config": "secret", "a/.hidden.csv": MATCH}
    files |= {"match.csv": MATCH, "match.csv.bak": MATCH, "match.xlsx": "secret", "other.JSONL": "secret"}
    origin = start_origin(files, state=tmp_path / "www/state")
    links = {"out.js": "../secret.js", "up": "..", "env": ".env", "key": "state/owner-token", "plan.txt": "match.csv"}
    for name, target in (links | {"far.csv": "../secret.csv", "loop": "loop", "in.js": "a/show.js"}).items():
        (origin.folder / name).symlink_to(target)
    os.mkfifo(origin.folder / "pipe")
    assert origin.viewer.get("/in.js").text == origin.viewer.get("/a/show.js").text == "public"
    ways_out = ["../secret.js", "%2e%2e/secret.js", "a/..%2f..%2fsecret.js", "a\\..\\..\\secret.js", "up/secret.js"]
    ways_out += [str(tmp_path / "secret.js"), "console/../../secret.js", "v1/live/../secret", "v1/once/..%2f..%2f.env"]
    state = ["state/owner-token", "state/origin.db", "a/../state/owner-token"]
    others = ["far", "far.js", "up/secret", "a/.hidden", "a", "a/", "loop", "pipe", "a/show.js%00", "%ff", "x" * 5000]
    for path in [*ways_out, *state, *links, *others, *list(files)[1:]]:
        assert origin.open(f"/{path}").getresponse().status == 404, path


def test_a_cache_can_keep_files_and_check_tables(start_origin):
    origin = start_origin({"show.js": "one", "live.m3u8": "#EXTM3U", "match.csv": MATCH}, "--max-age", "5m")
    news = origin.send(NEWS)["private_data"]["sEM_source_url"]
    tags = {}
    for path, kind, caching in [
        ("/show.js", "text/javascript", "public, max-age=300"),
        ("/live.m3u8", "application/vnd.apple.mpegurl", "public, max-age=1"),
        ("/match", "multipart/mixed", "public, no-cache"),
        ("/match.js", "text/javascript", "public, no-cache"),
        (news, "text/javascript", "public, max-age=86400, immutable"),
    ]:
        answer = origin.viewer.get(path, headers={"origin": "https://app.test"})
        tags[path] = answer.headers["etag"]
        again = origin.viewer.get(path, headers={"if-none-match": f'"other", W/{tags[path]}'})
        assert (answer.status_code, again.status_code, answer.headers["content-type"].split(";")[0]) == (200, 304, kind)
        for headers in (answer.headers, again.headers, origin.viewer.head(path).headers):
            assert (headers["cache-control"], headers["etag"]) == (caching, tags[path])
            assert (headers["access-control-allow-origin"], headers.get("vary")) == ("*", None)
    for path in ("/missing.js", "/v1/status", "/v1/live/match?after=new"):
        assert origin.operator.get(path).headers["cache-control"] == "no-store"
    part = {"range": "bytes=1-", "if-range": tags["/show.js"]}
    assert origin.viewer.get("/show.js", headers=part).text == "ne"

    origin.restart()
    assert {path: origin.viewer.get(path).headers["etag"] for path in tags} == tags
    before = (origin.folder / "show.js").stat()
    (origin.folder / "show.js").write_text("two")
    os.utime(origin.folder / "show.js", ns=(before.st_atime_ns, before.st_mtime_ns))
    origin.publish()
    for path in ("/show.js", "/match"):
        assert origin.viewer.get(path, headers={"if-none-match": tags[path]}).status_code == 200
    assert origin.viewer.get("/show.js", headers=part).text == "two"


def test_a_wrong_request_is_refused_with_its_cause(start_origin):
    origin = start_origin({"match.csv": MATCH, "other.csv": MATCH})
    for route in ("GET /v1/cues", "POST /v1/cues", "GET /v1/status", "POST /v1/publish", "PUT /v1/clock"):
        for headers in ({}, {"authorization": "Bearer wrong"}):
            assert origin.viewer.request(*route.split(), headers=headers).status_code == 401
    deep = json.loads("[" * 70 + "]" * 70)
    for route, body, status, words in [
        ("POST /v1/cues", {"data": TARO}, 400, "match, other"),
        ("POST /v1/cues", {"programme": "none", "data": TARO}, 404, "no such programme"),
        ("POST /v1/cues", {"programme": "match"}, 400, "needs `data`"),
        ("POST /v1/cues", {"programme": "match", "data": "goal"}, 400, "is an object"),
        ("POST /v1/cues", {"programme": "match", "event": "1.99"}, 404, "no such event"),
        ("POST /v1/cues", {"programme": "match", "data": {"a": deep}}, 422, "64 levels"),
        ("POST /v1/cues", {"programme": "match", "data": {"a": "a" * 66_000}}, 413, "64 KiB"),
        ("POST /v1/publish", {"programme": "../www/match"}, 404, "no such programme"),
        ("PUT /v1/clock", {"programme": "match", "position": -1}, 400, "from 0"),
        ("PUT /v1/clock", {"programme": "match"}, 400, "position"),
        ("GET /v1/live/match?mt=soon", None, 400, "hexadecimal"),
        ("GET /v1/cues?after=x", None, 400, "number"),
        ("PUT /match.js", None, 405, "method"),
    ]:
        answer = origin.operator.request(*route.split(), json=body)
        assert (answer.status_code, words in answer.json()["detail"]) == (status, True), answer.text
    assert origin.ask("GET", "/v1/status")["cues"] == []
    assert origin.viewer.get("/match", headers={"host": 'a"><b/'}).status_code == 400
    for arguments, code, words in [
        ([origin.folder], 1, "data folder"),
        ([origin.folder / "match.csv"], 1, "not a folder"),
        ([origin.folder, "--data-dir", origin.folder], 2, "choose another"),
        ([origin.folder, "--poll-period", "0"], 2, "from 1 to 60"),
    ]:
        done = semcast("origin", "--listen", "127.0.0.1:0", *arguments)
        assert (done.returncode, words in done.stderr) == (code, True), done.stderr


def test_programmes_that_come_later_are_found_and_none_is_needed_for_news(start_origin):
    origin = start_origin({})
    sent = origin.send(NEWS)
    assert (sent["trigger"], sent["private_data"]["sEM_source_type"]) == (None, "external")
    (origin.folder / "match.csv").write_text(MATCH)
    assert version_of(origin) == 1
