"""Whatever goes wrong, the device gets the message, and the next one converts."""

import base64
import json
import os
import signal
from pathlib import Path

import pytest
from harness import external, inline, internal, until
from web import Server

GOOD = "get_data = function () { return {event: 'goal'}; }"


def running(body):
    return f"get_data = function (EM) {{ {body} }}"


RUNAWAY = {"script_timeout", "script_memory"}
FAILURES = {
    "404": (None, {"definition_not_found"}),
    "500": (lambda request: request.answer(status=500), {"fetch_failed"}),
    "cut short": (lambda request: request.answer(GOOD, content_length="999"), {"fetch_failed"}),
    "no answer": (lambda request: request.server.hang(request), {"timeout"}),
    "redirect loop": (lambda request: request.answer(status=302, location="/bad.js"), {"too_many_redirects"}),
    "redirect to a file": (lambda request: request.answer(status=302, location="file:///x"), {"address_refused"}),
    "too large": (GOOD + " " * 2**20, {"definition_too_large"}),
    "web page": ("<!DOCTYPE html><p>Sign in", {"invalid_definition"}),
    "no function": ("var a = 1;", {"invalid_definition"}),
    "syntax": ("get_data = function ( {", {"syntax_error"}),
    "exception": (running("throw new Error('no\\n\\x1b[2J');"), {"script_error"}),
    "recursion": (running("return get_data(EM);"), {"script_error"}),
    "no result": (running(""), {"no_result"}),
    "index": ("var t = [{}]; " + running("return t[EM.index - 1];"), {"index_out_of_range"}),
    "schema": ("schema = {required: ['score']}; " + GOOD, {"schema_mismatch"}),
    "remote schema": ("schema = {$ref: 'http://127.0.0.1:1/s'}; " + GOOD, {"invalid_schema"}),
    "large result": (running("return {a: 'x'.repeat(70000)};"), {"result_too_large"}),
    "deep result": (running("var a = []; for (var i = 0; i < 64; i++) a = [a]; return a;"), {"result_too_deep"}),
    "loop": (running("for (;;) {}"), {"script_timeout"}),
    "loop on loading": ("for (;;) {}", {"script_timeout"}),
    "memory": (running("return new ArrayBuffer(40e6);"), {"script_memory"}),
    "join": (running("return new Array(2e9).join('');"), RUNAWAY),
    "sort": (running("var a = []; a.length = 2**32 - 1; a.sort();"), RUNAWAY),
    "reverse": (running("var a = []; a.length = 2**32 - 1; a.reverse();"), RUNAWAY),
    "indexOf": (running("return 'a'.repeat(4e6).indexOf('a'.repeat(2e5) + 'b');"), RUNAWAY),
}


def assert_failed(event, message, reasons):
    assert (event["type"], event["data"]["reason"]) == ("tv.message", event["reason"]), event
    assert event["reason"] in reasons, event["data"]["detail"]
    assert json.loads(base64.b64decode(event["data"]["base64"])) == message


@pytest.mark.parametrize("case", FAILURES)
def test_a_failure_ends_as_the_plain_message(gateway, web, case):
    answer, reasons = FAILURES[case]
    url, good = web.add("/bad.js", answer), internal(web.add("/good.js", GOOD))
    for message in [internal(url, index=9), external(url) | {"index": 9}]:
        assert_failed(failed := gateway.send(message), message, reasons)
        assert gateway.send(good)["subject"] == "goal"
    until(lambda: failed["reason"] in gateway.log())
    assert "\x1b" not in gateway.log()


def test_a_private_address_is_refused_by_number_by_name_and_by_redirect(serve, web):
    other = Server()
    gateway, url = serve("--allow-host", web.host), other.add("/a.js", GOOD)
    hop = web.add("/hop", lambda request: request.answer(status=307, location=url))
    for message in map(external, [url, url.replace("127.0.0.1", "localhost"), hop]):
        assert_failed(gateway.send(message), message, {"address_refused"})
    assert not other.hits
    assert_failed(serve("--offline").send(external(url)), external(url), {"offline"})
    by_name = external(url.replace("127.0.0.1", "localhost"))
    assert serve("--offline", "--allow-host", "localhost").send(by_name)["subject"] == "goal"
    other.close()


def test_five_redirects_are_followed_and_six_are_not(gateway, web):
    urls = [web.add("/0", GOOD)]
    for hops in range(1, 7):
        urls.append(web.add(f"/{hops}", lambda request, to=urls[-1]: request.answer(status=301, location=to)))
    assert [gateway.send(external(url)).get("reason") for url in urls[5:]] == [None, "too_many_redirects"]


def test_slow_messages_wait_together_in_order_and_hold_up_no_other_source(serve, web):
    gateway = serve("--offline", "--allow-host", web.host, "--fetch-timeout", "20s")
    events, tv = gateway.events(), gateway.socket("/v1/tv")
    for number in range(10):
        url = web.add(f"/{number}.js", lambda request: web.ending.wait() and request.answer(running("return EM.n;")))
        tv.send(json.dumps({"private_data": internal(url, n=number)}))
    tv.send(json.dumps({"private_data": {"is_transposable": True, "sEM": 10}}))
    until(lambda: len(web.hits) == 10)
    gateway.send(inline("other"))
    assert events.next()["subject"] == "other"
    web.ending.set()
    assert [event["data"] for event in events.take(11)] == list(range(11))


def test_a_definition_that_keeps_running_away_is_set_aside(gateway, web):
    message = internal(web.add("/a.js", running("for (;;) {}")))
    assert [gateway.send(message)["reason"] for _ in range(4)] == ["script_timeout"] * 3 + ["set_aside"]


def test_the_worker_is_confined_and_replaced_when_it_dies(gateway, web):
    message = internal(web.add("/a.js", GOOD))
    gateway.send(message)
    pid = gateway.process.pid
    worker = int(Path(f"/proc/{pid}/task/{pid}/children").read_text())
    assert Path(f"/proc/{worker}/environ").read_bytes() == b""
    assert "Seccomp:\t2" in Path(f"/proc/{worker}/status").read_text()
    assert sorted(os.listdir(f"/proc/{worker}/fd")) == ["0", "1", "2"]
    os.kill(worker, signal.SIGKILL)
    assert gateway.send(message)["subject"] == "goal"


def test_a_full_lane_refuses_at_once(serve, web):
    gateway = serve("--offline", "--allow-host", web.host, "--fetch-timeout", "20s")
    frame = json.dumps({"private_data": internal(web.add("/a.js", web.hang))})
    for _ in range(5):
        tv = gateway.socket("/v1/tv")
        for _ in range(250):
            tv.send(frame)
        tv.ping().wait()
    tv = gateway.socket("/v1/tv")
    tv.send(frame)
    refusal = json.loads(tv.recv(10))
    assert (refusal["status"], refusal["reason"]) == (503, "too_many_waiting") and "1024" in refusal["detail"]


def test_a_server_that_hangs_does_not_keep_the_slots_of_the_next_fetch(gateway, web):
    tv, hanging = gateway.socket("/v1/tv"), json.dumps({"private_data": external(web.add("/hang.js", web.hang))})
    for _ in range(70):
        tv.send(hanging)
    assert {json.loads(tv.recv())["event"]["reason"] for _ in range(70)} == {"timeout"}
    tv.send(json.dumps({"private_data": external(web.add("/good.js", GOOD))}))
    assert json.loads(tv.recv())["event"]["subject"] == "goal"


def test_a_backlog_of_runaways_is_cut_off_and_the_good_messages_between_them_convert(gateway, web):
    tv, good = gateway.socket("/v1/tv"), internal(web.add("/good.js", GOOD))
    bad = web.add("/bad.js", running("for (;;) {}"))
    gateway.send(good)
    for number in range(40):
        for message in [internal(bad, name=str(number)), good]:
            tv.send(json.dumps({"private_data": message}))
    events = [json.loads(tv.recv())["event"] for _ in range(80)]
    assert {event["subject"] for event in events[1::2]} == {"goal"} and events[-2]["reason"] == "timeout"
