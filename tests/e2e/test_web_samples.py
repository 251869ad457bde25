"""The two sample pages in Chromium. The TV's browser objects are stand-ins."""

import json
import os
import socket
import subprocess

import pytest
from harness import BINARY, ENV, inline, until
from playwright.sync_api import expect
from test_js_sdk import publish

pytest_plugins = ["browser"]
MARKUP = "<img src=x onerror=alert(1)>"
STAND_INS = {
    "hybridcast": """navigator.receiverDevice = { streamEvent: {
      addGeneralEventMessageListener(_, listener) {
        window.onAir = (text) => listener({ message_id: 3, message_version: 0, private_data_byte: text });
      },
      removeGeneralEventMessageListener() {} } };""",
    "hbbtv": """Object.assign(HTMLObjectElement.prototype, {
      bindToCurrentChannel() {},
      addStreamEventListener(_, name, listener) {
        const hex = (text) => Array.from(new TextEncoder().encode(text), (b) => b.toString(16).padStart(2, "0"));
        window.onAir = (text) => listener({ name, data: hex(text).join(""), text, status: "trigger" });
      } });""",
}


@pytest.fixture
def origin(web):
    return publish(web, "sample-apps/second-screen/*.*", "sample-apps/tv-page/*.*")


@pytest.fixture
def demo(origin, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = free.getsockname()
    command = [BINARY, "demo", "--listen", f"127.0.0.1:{address[1]}", "--allow-origin", origin, "--loop"]
    env = ENV | {"SEMCAST_ADMIN_TOKEN": "demo", "TMPDIR": str(tmp_path)}
    process = subprocess.Popen(command, env=env, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)

    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(address) == 0

    try:
        until(is_listening)
        yield f"http://127.0.0.1:{address[1]}"
    finally:
        process.terminate()
        process.wait()


def play(event, home, **fields):
    return inline(event, time="23:05", homeTeam=MARKUP, awayTeam="Away", score={"home": home, "away": 0}, **fields)


def test_both_pages_follow_the_demo(visit, origin, demo):
    tv = visit(f"{origin}/sample-apps/tv-page/#url={demo}&token=demo")
    phone = visit(f"{origin}/sample-apps/second-screen/#url={demo}&token=demo", phone=True)
    expect(tv.locator("#status")).to_have_text("Connected")
    tv.get_by_role("button").click()
    expect(tv.locator("#forwarded")).to_have_text("Forwarded: test")
    expect(phone.locator("#scorers li").first).to_be_visible()
    phone.locator("#vote-home").tap()
    expect(tv.locator("#votes li")).to_have_text([f"{phone.locator('#home').inner_text()}: 1"])
    expect(phone.locator("#voted")).to_have_text("Your vote is on the TV.")
    if folder := os.environ.get("SEMCAST_SCREENSHOTS"):
        tv.screenshot(path=f"{folder}/tv-page.png")
        phone.screenshot(path=f"{folder}/second-screen.png")


@pytest.mark.parametrize("platform", STAND_INS)
def test_a_goal_goes_from_the_tv_to_a_phone_and_a_vote_comes_back(visit, serve, origin, platform):
    gateway = serve("--offline", "--allow-origin", origin)
    tv = visit(origin)
    tv.add_init_script(STAND_INS[platform])
    tv.goto(f"{origin}/sample-apps/tv-page/#url={gateway.url}&token={gateway.pair('tv', 'TV')['token']}")
    tv.evaluate("(text) => onAir(text)", json.dumps(play("goal", 1, athlete="背番号9"), ensure_ascii=False))
    expect(tv.locator("#forwarded")).to_have_text("Forwarded: goal")

    phone = visit(f"{origin}/sample-apps/second-screen/#url={gateway.url}", phone=True)
    code = gateway.http.post("/v1/pairing-codes", json={"role": "device"}).json()["code"]
    phone.get_by_label("Pairing code").fill(code)
    phone.get_by_role("button", name="Pair").tap()
    expect(phone.locator("#score")).to_have_text("1–0")
    phone.reload()
    expect(phone.locator("#scorers li")).to_have_text(["23:05 · 背番号9"])
    for choice in ("Draw", MARKUP):
        phone.get_by_role("button", name=choice).tap()
        expect(tv.locator("#votes li")).to_have_text([f"{choice}: 1"])

    gateway.send(inline("goal", score="another vocabulary"))
    gateway.send(play("kick_off", 0))
    expect(phone.locator("#score")).to_have_text("0–0")
    expect(phone.locator("#scorers li")).to_have_count(0)
    device = next(one for one in gateway.devices() if one["role"] == "device")
    gateway.http.delete(f"/v1/devices/{device['id']}")
    expect(phone.locator("#status")).to_contain_text("revoked")
    expect(phone.get_by_label("Pairing code")).to_be_visible()
