"""Real Chromium. A test module gets these fixtures with `pytest_plugins = ["browser"]`."""

import shutil

import pytest
from harness import PATIENCE
from playwright.sync_api import expect, sync_playwright

DESKTOP = {"viewport": {"width": 1200, "height": 800}}
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
REPORT_VIOLATIONS = """
addEventListener("securitypolicyviolation", (e) => console.error(`CSP: ${e.violatedDirective} ${e.blockedURI}`));
"""
# Chromium logs each refused request and broken socket, and tests cause those on purpose.
NETWORK_NOISE = ("Failed to load resource", "WebSocket connection to")


@pytest.fixture(scope="module")
def chromium():
    path = shutil.which("chromium")
    if not path:
        pytest.skip("chromium is not installed")
    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--no-proxy-server"])
        yield browser
        browser.close()


@pytest.fixture
def visit(chromium):
    """Opens a URL in a profile of its own. A script error, a CSP violation or an `alert` fails the test."""
    contexts, faults = [], []

    def on_console(message):
        if message.type == "error" and not message.text.startswith(NETWORK_NOISE):
            faults.append(message.text)

    def on_dialog(dialog):
        faults.append(f"{dialog.type}: {dialog.message}")
        dialog.dismiss()

    def on_response(response):
        if response.request.resource_type in ("script", "stylesheet", "image") and response.status >= 400:
            faults.append(f"{response.status}: {response.url}")

    def open_page(url, phone=False, **options):
        contexts.append(chromium.new_context(**(PHONE if phone else DESKTOP) | options))
        contexts[-1].add_init_script(REPORT_VIOLATIONS)
        page = contexts[-1].new_page()
        page.set_default_timeout(PATIENCE * 1000)
        page.on("console", on_console)
        page.on("dialog", on_dialog)
        page.on("response", on_response)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not faults


@pytest.fixture
def open_console(visit):
    """The console of a gateway, signed in and listening."""

    def open_page(gateway, tab=None, **options):
        page = visit(f"{gateway.url}/#token={gateway.token}", **options)
        expect(page.locator("#link")).to_have_text("Connected")
        if tab:
            page.get_by_role("link", name=tab).click()
        return page

    return open_page


@pytest.fixture
def pair_phone(visit):
    """A phone-sized page, paired from a link (by default a new one) and listening."""

    def open_page(gateway, name="Sofa phone", link=None, **options):
        link = link or gateway.http.post("/v1/pairing-codes", json={"role": "device"}).json()["url"]
        page = visit(link, phone=True, **options)
        page.get_by_label("Name this device").fill(name)
        page.get_by_role("button", name="Pair").tap()
        expect(page.locator("#link")).to_have_text("Connected")
        return page

    return open_page
