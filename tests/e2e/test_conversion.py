import base64
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
from harness import event_of, external, inline, internal, until, validate

SCRIPTED = """
var file_status = {"program id": "cooking-0412", "expiration date": "2999-04-13T00:00:00+09:00"};
var data_set = [{event: "preheat", celsius: 180}, {event: "timer", minutes: 25}];
get_data = function (EM) { return data_set[EM.index - 1]; };
"""
LIVE = """
var event = ["foul", "penalty_kick", "goal"], player_name = ["太郎", "小川 花子"], subjects = event;
var schema = {"$id": "https://tv.example/football", type: "object", required: ["event"]};
get_data = function (EM) {
  return {time: EM.time, event: event[EM.index[0] - 1], player_name: player_name[EM.index[1] - 1]};
};
"""
NEWS = 'var sEM = {"@type": "weather_warning", area: "Setagaya"}; get_sEM = function () { return sEM; };'
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "shift_jis", "euc_jp"]


def giving(subject, expires="2999-01-01"):
    status = json.dumps({"expiration date": expires})
    return f"file_status = {status}; get_data = function () {{ return {{event: '{subject}'}}; }};"


def test_the_three_kinds_of_definition(gateway, web):
    messages = [
        internal(web.add("/cooking.js", SCRIPTED), index=2),
        internal(web.add("/match.js", LIVE), index=[3, 2], time="23:05"),
        external(web.add("/news.js", NEWS)),
        inline("whistle"),
    ]
    scene, goal, news, whistle = (gateway.send(validate(one, "em.schema.json")) for one in messages)
    assert (scene["data"], scene["programid"]) == ({"event": "timer", "minutes": 25}, "cooking-0412")
    assert goal["data"] == {"time": "23:05", "event": "goal", "player_name": "小川 花子"}
    assert (goal["type"], goal["carrier"], goal["dataschema"]) == ("tv.sem", "api", "https://tv.example/football")
    assert [one["subject"] for one in (goal, news, whistle)] == ["goal", "weather_warning", "whistle"]


@pytest.mark.parametrize("data", [b'{"is_transposable": false, "sEM": 1}', b'{"sEM": 1}', b"GO", b"\x00\x01\xfe", b""])
def test_a_plain_message_keeps_its_bytes(gateway, data):
    encoded = base64.b64encode(data).decode()
    event = event_of(gateway.http.post("/v1/messages", json={"private_data_base64": encoded}).text)
    assert (event["type"], event["data"]["base64"], event.get("reason")) == ("tv.message", encoded, None)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_messages_and_definitions_in_every_encoding(gateway, web, encoding):
    url = web.add("/match.js", LIVE.replace("\n", "\r\n").encode(encoding))
    data = json.dumps(internal(url, index=[3, 2], time="前半"), ensure_ascii=False).encode(encoding) + b"\0\0\0\0"
    answer = gateway.http.post("/v1/messages", json={"private_data_base64": base64.b64encode(data).decode()})
    assert answer.json()["data"] == {"time": "前半", "event": "goal", "player_name": "小川 花子"}


def test_an_internal_file_is_fetched_once_and_outlives_its_server(gateway, web):
    release = threading.Event()
    message = internal(web.add("/a.js", lambda request: release.wait() and request.answer(giving("kept"))))
    tv = gateway.socket("/v1/tv")
    for _ in range(20):
        tv.send(json.dumps({"private_data": message}))
    until(lambda: web.hits)
    release.set()
    assert {json.loads(tv.recv())["event"]["subject"] for _ in range(20)} == {"kept"}
    assert web.hits["/a.js"] == 1
    web.close()
    gateway.restart()
    assert [gateway.send(message)["subject"] for _ in range(2)] == ["kept", "kept"]
    reads = [gateway.metric("semcast_definition_reads_total", **{"from": at}) for at in ("network", "disk", "memory")]
    assert reads == [0, 1, 1]


def test_an_external_file_is_fetched_each_time_and_not_kept(gateway, web):
    for subject in ["first", "second"]:
        assert gateway.send(external(web.add("/news.js", giving(subject))))["subject"] == subject
    assert gateway.http.get("/v1/definitions").json() == []


def test_a_prefetch_gives_no_event(gateway, web):
    events, url = gateway.events(), web.add("/a.js", giving("ready"))
    assert gateway.http.post("/v1/messages", json={"private_data": internal(url, sEM_prefetch=True)}).status_code == 202
    until(lambda: gateway.http.get("/v1/definitions").json())
    gateway.send(internal(url))
    assert (events.next()["subject"], web.hits["/a.js"]) == ("ready", 1)


def test_a_name_is_neither_a_path_nor_enough_to_replace_a_file(gateway, web, tmp_path):
    name = "../escape.js"
    ours, theirs = (internal(web.add(f"/{who}.js", giving(who)), name) for who in ["ours", "theirs"])
    assert [gateway.send(one)["subject"] for one in (ours, theirs, ours)] == ["ours", "theirs", "ours"]
    assert not list(tmp_path.rglob("escape.js"))


def test_a_preloaded_file_matches_by_name_until_it_is_removed(gateway, web, tmp_path):
    message = internal(web.add("/a.js", giving("fetched")))
    assert gateway.send(message)["subject"] == "fetched"
    (tmp_path / "show.js").write_text(giving("own"), "utf-16")
    assert gateway.run("definitions", "preload", tmp_path / "show.js").returncode == 0
    assert gateway.send(message)["subject"] == gateway.send(internal(None))["subject"] == "own"
    listed = [json.loads(line) for line in gateway.run("definitions").stdout.splitlines()]
    assert [(one["name"], one["preloaded"]) for one in listed] == [("show.js", True), ("show.js", False)]
    assert gateway.run("definitions", "remove", "show.js").returncode == 0
    assert (gateway.send(message)["subject"], web.hits["/a.js"]) == ("fetched", 2)
    assert gateway.run("definitions", "remove", "other.js").returncode == 1
    broken = gateway.run("definitions", "preload", "-", "--name", "x", stdin=b"get_data = (")
    assert broken.returncode == 1 and "syntax_error" in broken.stderr


def test_an_expired_file_is_fetched_again(gateway, web):
    soon = (datetime.now(UTC) + timedelta(seconds=3)).isoformat()
    message = internal(web.add("/a.js", giving("old", soon)))
    assert gateway.send(message)["subject"] == "old"
    web.add("/a.js", giving("new"))
    assert gateway.send(message)["subject"] == "old"
    until(lambda: not gateway.http.get("/v1/definitions").json())
    assert gateway.send(message)["subject"] == "new"


@pytest.mark.parametrize("date", ["2020-04-13", "2020/4/13 9:00", "2020年4月13日", "Mon, 13 Apr 2020 00:00:00 GMT"])
def test_a_file_that_arrives_expired_is_used_and_not_kept(gateway, web, date):
    message = internal(web.add("/a.js", giving("late", date)))
    assert [gateway.send(message)["subject"] for _ in range(2)] == ["late", "late"]
    assert (web.hits["/a.js"], gateway.http.get("/v1/definitions").json()) == (2, [])


def test_senders_at_once_each_get_their_own_event(gateway, web):
    url = web.add("/a.js", "get_data = function (EM) { return {n: EM.n}; }")
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(lambda n: gateway.send(internal(url, n=n))["data"]["n"], range(64))) == list(range(64))
