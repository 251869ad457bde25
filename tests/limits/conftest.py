"""The caps. The files here are named edge_*.py, so only `tests/limits/run` collects them."""

import signal
from pathlib import Path

import pytest
from harness import ENV

SECONDS_A_TEST = 180
FAKETIME = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)


def pytest_configure(config):
    config.addinivalue_line("markers", "memory(mib): raises the cap on each process's memory")
    config.addinivalue_line("markers", "waits: spends its time asleep")


@pytest.fixture(autouse=True)
def caps(request, monkeypatch, tmp_path):
    if marker := request.node.get_closest_marker("memory"):
        monkeypatch.setitem(ENV, "CAP_MIB", str(marker.args[0]))
    signal.signal(signal.SIGALRM, lambda *_: pytest.fail(f"over the cap of {SECONDS_A_TEST} s"))
    signal.alarm(SECONDS_A_TEST)
    yield
    signal.alarm(0)
    for log in tmp_path.glob("*.log"):
        assert "memory allocation of" not in log.read_text()


@pytest.fixture
def skip_ahead(monkeypatch, tmp_path):
    """Sets how many seconds ahead the clocks are, in every process that starts after this fixture."""
    if not FAKETIME:
        pytest.skip("libfaketime is not installed")
    path = tmp_path / "faketime"

    def skip(seconds):
        path.with_suffix(".new").write_text(f"+{seconds}\n")
        path.with_suffix(".new").replace(path)

    skip(0)
    for name, value in {"LD_PRELOAD": FAKETIME, "FAKETIME_TIMESTAMP_FILE": path, "FAKETIME_NO_CACHE": 1}.items():
        monkeypatch.setitem(ENV, name, str(value))
    return skip
