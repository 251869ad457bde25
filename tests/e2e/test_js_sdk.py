"""The JavaScript SDK as it is packed, and in Chromium. `npm run build` comes first."""

import json
import mimetypes
import re
import subprocess

import pytest
from harness import BINARY, ENV, PATIENCE, ROOT, inline, until

pytest_plugins = ["browser"]
SDK = ROOT / "sdk/js"
SUBSCRIBE = """async ([url, token, options]) => {
  const { connect } = await import("/sdk/js/dist/semcast.js");
  const events = await (await connect({ url, token })).subscribe(options);
  window.seen = [];
  (async () => { for await (const event of events) seen.push(event.subject); })().catch((e) => seen.push(e.kind));
}"""


def publish(web, *patterns):
    """Serves an empty page and files of the checkout, and gives their origin."""
    for pattern in ("sdk/js/dist/semcast*.js", "sdk/js/tv/*.js", *patterns):
        paths = list(ROOT.glob(pattern))
        assert paths, f"there is no {pattern}; run npm ci && npm run build"
        for path in paths:
            body, kind = path.read_bytes(), mimetypes.guess_type(path)[0] or "text/plain"
            route = f"/{path.relative_to(ROOT)}".removesuffix("index.html")
            web.add(route, lambda request, body=body, kind=kind: request.answer(body, content_type=kind))
    web.add("/", lambda request: request.answer("<!doctype html><title>Page</title>", content_type="text/html"))
    return f"http://{web.host}"


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, env=ENV, capture_output=True, text=True, timeout=4 * PATIENCE)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def page_and_gateway(visit, serve, web):
    origin = publish(web)
    return visit(origin), serve("--offline", "--allow-origin", origin)


def test_the_packed_sdk_runs_and_types_its_readme_example(gateway, tmp_path):
    app = tmp_path / "app"
    app.mkdir()
    (app / "package.json").write_text('{"type": "module"}')
    packed = run("npm", "pack", "--pack-destination", tmp_path, cwd=SDK).split()[-1]
    run("npm", "install", "--prefer-offline", "--no-audit", "--no-fund", tmp_path / packed, cwd=app)
    example = re.search(r"```js\n(.*?)```", (SDK / "README.md").read_text(), re.S)[1]
    (app / "goal.js").write_text(example)
    (app / "typed.ts").write_text(example + 'import { Converter } from "semcast/convert";\nnew Converter();')
    run(ROOT / "node_modules/.bin/tsc", "--strict", "--noEmit", "--module", "nodenext", "typed.ts", cwd=app)

    device, output = gateway.pair(), tmp_path / "output"
    env = ENV | {"SEMCAST_URL": gateway.url, "SEMCAST_TOKEN": device["token"]}
    process = subprocess.Popen(["node", "goal.js"], cwd=app, env=env, stdout=output.open("w"), stderr=subprocess.PIPE)
    try:
        until(lambda: gateway.devices()[0]["connected"])
        gateway.send(inline("foul", time="11:11"))
        gateway.send(inline("goal", time="23:05"))
        until(lambda: "23:05" in output.read_text())
        assert "11:11" not in output.read_text()
        gateway.http.delete(f"/v1/devices/{device['id']}")
        assert b"revoked" in process.communicate(timeout=PATIENCE)[1]
    finally:
        process.kill()
        process.wait()


def test_the_playback_example_runs_and_is_typed(gateway, tmp_path):
    (tmp_path / "node_modules").mkdir()
    (tmp_path / "node_modules/semcast").symlink_to(SDK)
    example = re.search(r"## Playback\n.*?```js\n(.*?)```", (SDK / "docs/api.md").read_text(), re.S)[1]
    credentials = json.dumps({"url": gateway.url, "token": gateway.token})
    program = f"""import {{ connect }} from "semcast";
        const tv = await connect({credentials});
        {example}
        console.log((await tv.now()).sources.api?.playback?.kind);"""
    (tmp_path / "film.mts").write_text(program)
    run(ROOT / "node_modules/.bin/tsc", "--strict", "--skipLibCheck", "--module", "nodenext", "film.mts", cwd=tmp_path)
    assert run("node", "film.mjs", cwd=tmp_path) == "playing Alien\nfilm\n"


def test_node_finds_the_gateway(lan, tmp_path):
    command = [BINARY, "serve", "--offline", "--data-dir", tmp_path]
    lan.start(lan.host(1), *command, env={"SEMCAST_ADMIN_TOKEN": "secret"}, stderr=subprocess.DEVNULL)
    until((tmp_path / "address").exists)
    program = f"""import {{ connect, findGateways }} from "{(SDK / "dist/node.js").as_uri()}";
        const [found] = await findGateways(20000), client = await connect({{ token: "secret" }});
        console.log(JSON.stringify([client.url, found.id === (await client.me()).gateway]));"""
    printed = lan.run(lan.host(2), "node", "--input-type=module", "-e", program)
    assert json.loads(printed) == ["http://10.44.0.1:8244", True]


def test_a_page_resumes_before_its_first_event_and_stops_when_revoked(page_and_gateway):
    page, gateway = page_and_gateway
    device = gateway.pair()
    gateway.send(inline("old"))
    page.evaluate(SUBSCRIBE, [gateway.url, device["token"], {"replayed": True}])
    gateway.restart()
    gateway.send(inline("goal"))
    page.wait_for_function("seen.length")
    gateway.restart()
    gateway.http.delete(f"/v1/devices/{device['id']}")
    page.wait_for_function("seen.length > 1")
    assert page.evaluate("seen") == ["goal", "unauthorized"]


def test_a_page_loses_no_live_event_while_it_renews_a_silent_socket(page_and_gateway):
    page, gateway = page_and_gateway
    page.evaluate(SUBSCRIBE, [gateway.url, gateway.token, {"quietMs": 50}])
    for subject in "abc":
        page.wait_for_event("websocket")
        page.wait_for_event("websocket")
        gateway.send(inline(subject))
    page.wait_for_function("seen.includes('c')")
    assert page.evaluate("seen") == list("abc")


def test_the_tv_script_pairs_probes_queues_and_stops_without_promise_or_fetch(page_and_gateway):
    page, gateway = page_and_gateway
    code = gateway.http.post("/v1/pairing-codes", json={"role": "tv"}).json()["code"]
    source = (SDK / "tv/semcast-tv.js").read_text()
    page.add_script_tag(content=f"(function (Promise, fetch) {{ {source} }})()")
    with page.expect_websocket() as opened:
        page.evaluate(
            """([url, code]) => SemcastTV.pair(url, code, "TV", (_, token) => {
              window.problems = [];
              window.link = SemcastTV.connect({ url, token, quietMs: 200, onStatus: (up) => { window.up = up; },
                                                onError: (problem) => problems.push(problem.reason) });
            })""",
            [gateway.url, code],
        )
    assert json.loads(opened.value.wait_for_event("framereceived"))["type"] == "error"
    gateway.kill()
    page.wait_for_function("up === false")
    page.evaluate("['one', 'two'].forEach((text) => link.send(text))")
    gateway.start()
    assert [event["data"]["text"] for event in gateway.events("after=0").take(2)] == ["one", "two"]
    gateway.http.delete(f"/v1/devices/{gateway.devices()[0]['id']}")
    page.wait_for_function("problems.length")
    assert page.evaluate("problems") == ["unauthorized"]
