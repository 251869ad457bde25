import time
from pathlib import Path

import pytest
from harness import inline, until
from jetstream import either_journal

LIBRARY = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
YEAR = 365 * 86400


class WallClock:
    def __init__(self, path):
        self.path = path
        settings = [f"FAKETIME_TIMESTAMP_FILE={path}", "FAKETIME_NO_CACHE=1", "FAKETIME_DONT_FAKE_MONOTONIC=1"]
        self.launcher = ["env", f"LD_PRELOAD={LIBRARY}", *settings]

    def set(self, offset):
        self.path.with_suffix(".new").write_text(f"{round(offset):+}\n")
        self.path.with_suffix(".new").rename(self.path)

    def to_1970(self):
        self.set(60 - time.time())


@pytest.fixture
def clock(tmp_path):
    if not LIBRARY:
        pytest.skip("libfaketime is not installed")
    return WallClock(tmp_path / "clock")


@either_journal
def test_a_hub_boots_in_1970_and_its_clock_jumps(serve, clock, load, chance, rounds):
    clock.to_1970()
    gateway = serve("--offline", launcher=clock.launcher)
    traffic = load(gateway)
    assert traffic.tv.acknowledged[0]["time"].startswith("1970") and "not set" in gateway.degraded()["clock"]
    for _ in rounds(10):
        for offset in [0, chance.uniform(1, 60) * YEAR, chance.uniform(-50, -1) * YEAR, 0]:
            clock.set(offset)
            traffic.tv.goes_on(chance.randrange(8, 30))
        gateway.restart()
        traffic.tv.goes_on()
        clock.to_1970()
        gateway.restart()
        traffic.tv.goes_on()
    # It was off while its clock was set.
    gateway.kill()
    clock.set(0)
    gateway.start()
    assert traffic.verify().gaps == traffic.device.gaps == []
    assert gateway.degraded() == {}


@pytest.mark.parametrize("jump", [YEAR, -YEAR])
def test_a_jump_neither_shortens_a_delay_nor_prolongs_it(serve, clock, jump):
    clock.set(0)
    gateway = serve("--offline", launcher=clock.launcher)
    phone, old = gateway.pair(), gateway.send(inline("old"))
    client = gateway.client(phone["token"])
    client.patch("/v1/me", json={"delay_ms": 1500})
    sent_at, goal = time.monotonic(), gateway.send(inline())
    clock.set(jump)
    assert client.get("/v1/now").json()["sequence"] == old["sequence"] or time.monotonic() - sent_at >= 1.49
    assert gateway.events(f"after={old['sequence']}", phone["token"]).next()["id"] == goal["id"]
    assert time.monotonic() - sent_at >= 1.49
    until(lambda: client.get("/v1/now").json()["sequence"] == goal["sequence"])


def test_events_still_age_out_after_a_jump_back(serve, clock, tmp_path):
    (tmp_path / "a.toml").write_text('[journal]\nmax_age = "1s"')
    clock.set(0)
    gateway = serve("--config", tmp_path / "a.toml", launcher=clock.launcher)
    gateway.send("x")
    clock.to_1970()
    until(lambda: gateway.metric("semcast_journal_bytes") == 0)
