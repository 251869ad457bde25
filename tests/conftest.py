import os
from pathlib import Path

import pytest
from harness import Gateway
from jetstream import NATS_SERVER, Nats
from lan import lan  # noqa: F401
from missing_tools import skip_if_needs_are_missing, skipping_missing_programs
from peer import installed
from web import Server


@pytest.fixture
def web():
    server = Server()
    yield server
    server.close()


@pytest.fixture
def other_web():
    server = Server()
    yield server
    server.close()


@pytest.fixture
def nats_release():
    """Which nats-server runs. Tests that are marked `either_server` run on both."""
    return "system"


@pytest.fixture
def nats(tmp_path, nats_release):
    program = installed("nats-server", "nats-server") if nats_release == "current" else NATS_SERVER
    started = []

    def start(*options):
        started.append(Nats(tmp_path / f"nats{len(started)}", *options, program=program))
        return started[-1].start()

    yield start
    for server in started:
        server.close()


@pytest.fixture
def journal():
    """Where gateways keep events and devices. Tests that are marked `either_journal` run with both."""
    return os.environ.get("SEMCAST_JOURNAL", "embedded")


@pytest.fixture
def serve(tmp_path, journal, nats):
    started = []

    def start(*options, **setting):
        if journal == "nats" and "--nats" not in options:
            options = (*options, "--nats", nats().url)
        started.append(Gateway(tmp_path / f"data{len(started)}", *options, **setting))
        return started[-1]

    yield start
    for gateway in started:
        gateway.close()
        assert "panicked" not in gateway.log()
        assert gateway.token not in gateway.log()


@pytest.fixture
def gateway(serve, web):
    return serve("--offline", "--allow-host", web.host)


@pytest.fixture
def corpus():
    if not os.environ.get("SEMCAST_CORPUS"):
        pytest.skip("SEMCAST_CORPUS does not name the folder of real captures")
    return Path(os.environ["SEMCAST_CORPUS"])


def pytest_collection_modifyitems(items):
    for item in items:
        skip_if_needs_are_missing(item)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup():
    with skipping_missing_programs():
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    with skipping_missing_programs():
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome, report.longrepr = "failed", f"a skip is a failure in CI: {report.longrepr}"
    return report
