"""One set of vectors for the gateway and for the browser's converter, and the walls of that converter's sandbox."""

import base64
import json

import pytest
from harness import ROOT, external, inline, internal
from test_js_sdk import publish

pytest_plugins = ["browser"]
VECTORS = json.loads((ROOT / "tests/vectors/conversion.json").read_text())
EXPECTED = {vector["name"]: vector["expect"] for vector in VECTORS}


def messages(web):
    for number, vector in enumerate(VECTORS):
        url = web.add(f"/{number}.js", vector.get("definition"))
        if "message_base64" in vector:
            yield vector["name"], base64.b64decode(vector["message_base64"])
        else:
            text = vector["message"] if isinstance(vector["message"], str) else json.dumps(vector["message"])
            yield vector["name"], text.replace("$URL", url).encode()


def outcome(event):
    if event is None:
        return None
    keys = ["type", "subject", "programid", "reason"] + (["data"] if event["type"] == "tv.sem" else [])
    return {key: event[key] for key in keys if key in event}


@pytest.fixture
def converter(chromium, web):
    """Not `visit`, which takes a refusal by the sandbox's policy for a fault."""
    page = chromium.new_page()
    page.goto(publish(web))

    def start(**options):
        page.evaluate(
            """async (options) => {
              window.converter = new (await import("/sdk/js/dist/semcast-convert.js")).Converter(options);
            }""",
            {"allowHosts": [web.host], "fetchTimeoutMs": 20000} | options,
        )
        return lambda *messages: page.evaluate(
            "(all) => Promise.all(all.map((one) => converter.convert(one.map ? Uint8Array.from(one) : one)))",
            list(messages),
        )

    start.page = page
    yield start
    page.close()


def test_the_gateway_meets_the_vectors(gateway, web):
    def convert(message):
        answer = gateway.http.post("/v1/messages", json={"private_data_base64": base64.b64encode(message).decode()})
        return None if answer.status_code == 202 else answer.json()

    assert {name: outcome(convert(message)) for name, message in messages(web)} == EXPECTED


def test_the_browser_meets_the_vectors(converter, web):
    convert = converter()
    assert {name: outcome(convert(list(message))[0]) for name, message in messages(web)} == EXPECTED
    converter.page.evaluate("converter.close()")
    assert converter.page.locator("iframe").count() == 0


def test_a_script_reaches_neither_the_network_nor_the_page(converter, web):
    script = """get_sEM = async function () {
      var fails = async (act) => { try { await act(); return false; } catch (error) { return true; } };
      return {origin: self.origin, page: [typeof document, typeof parent, typeof localStorage],
              refused: [await fails(() => import("URL")), await fails(() => new FontFace("a", "url(URL)").load()),
                        await fails(() => fetch("URL")), await fails(() => importScripts("URL"))]};
    };""".replace("URL", web.add("/outside", "1"))
    [result] = converter()(external(web.add("/curious.js", script)))
    assert result["data"] == {"origin": "null", "page": ["undefined"] * 3, "refused": [True] * 4}
    assert web.hits["/outside"] == 0


def test_files_are_kept_until_they_expire_and_results_keep_their_order(converter, web):
    counter = "var n = 0; get_data = function () { return ++n; };"
    expired = counter + 'var file_status = {"expiration date": "2001-01-01"};'
    kept, old, fresh = internal(web.add("/a", counter)), internal(web.add("/b", expired)), web.add("/c", counter)
    convert = converter(preloaded={"mine.js": "get_sEM = () => 7"})
    results = convert(kept, kept, old, external(fresh), external(fresh), internal(fresh, "mine.js")) + convert(old)
    assert [result["data"] for result in results] == [1, 2, 1, 1, 1, 7, 1]
    assert [web.hits[path] for path in ("/a", "/b", "/c")] == [1, 2, 2]


def test_a_runaway_is_set_aside_and_stops_nothing_else(converter, web):
    endless = internal(web.add("/endless.js", "get_data = function () { for (;;) {} };"))
    results = converter(deadlineMs=200)(*[endless] * 4, inline())
    assert [result.get("reason") for result in results] == ["script_timeout"] * 3 + ["set_aside", None]


def test_fetches_are_limited(converter, web):
    large = external(web.add("/large.js", " " * (2**20 + 1)))
    assert converter(allowHosts=[])(large)[0]["reason"] == "address_refused"
    assert web.hits["/large.js"] == 0
    assert converter()(large)[0]["reason"] == "definition_too_large"
    assert converter(fetchTimeoutMs=50)(external(web.add("/slow.js", web.hang)))[0]["reason"] == "timeout"
