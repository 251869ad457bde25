import contextlib
import os
import resource
import sqlite3
import subprocess
from pathlib import Path

import pytest
from harness import BINARY, ENV, PATIENCE, inline, until
from traffic import Device, check

PAGE = 4096


class Disk:
    """A small tmpfs, in a mount namespace that ends with this object."""

    def __init__(self, folder):
        folder.mkdir()
        mount = 'mount -t tmpfs -o size=24m tmpfs "$0" && echo mounted && exec cat'
        self.holder = subprocess.Popen(
            ["unshare", "--mount", "sh", "-c", mount, folder], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        if not self.holder.stdout.readline():
            pytest.skip("a mount namespace needs root")
        self.folder, self.files = folder, Path(f"/proc/{self.holder.pid}/root{folder}")
        self.inside = ["nsenter", "--mount", "--target", str(self.holder.pid)]

    def fill(self):
        with contextlib.suppress(OSError), (self.files / "filler").open("ab", buffering=0) as filler:
            for _ in range(10_000):
                filler.write(bytes(PAGE))
        assert os.statvfs(self.files).f_bavail == 0

    def clear(self):
        (self.files / "filler").unlink()

    def remount(self, mode):
        subprocess.run([*self.inside, "mount", "-o", f"remount,{mode}", self.folder], check=True)


@pytest.fixture
def journal():
    return "embedded"


@pytest.fixture
def disk(tmp_path):
    made = Disk(tmp_path / "data0")
    yield made
    made.holder.communicate(timeout=PATIENCE)


def delivers_what_it_cannot_store(gateway, traffic):
    before = len(traffic.tv.refused)
    until(lambda: len(traffic.tv.refused) >= before + 8)
    assert traffic.tv.refused[-1]["reason"] == "database_failed"
    heard = len(traffic.device.events)
    until(lambda: len(traffic.device.events) >= heard + 20)
    assert traffic.device.events[-1]["type"] == "tv.sem"
    assert "delivered live, but not stored" in gateway.degraded()["journal"]
    assert gateway.metric("semcast_degraded", part="journal") == 1
    assert gateway.metric("semcast_events_not_stored_total") >= 8
    until(lambda: "delivered live, but not stored" in gateway.log())


def recovers(gateway, traffic):
    traffic.tv.goes_on()
    assert (gateway.degraded(), gateway.metric("semcast_degraded")) == ({}, 0)


def test_a_full_disk_stops_storing_but_neither_delivery_nor_a_restart(serve, disk, load, chance, rounds):
    gateway = serve("--offline", launcher=disk.inside, files=disk.files)
    traffic = load(gateway, rate=400)
    for turn in rounds(8):
        traffic.tv.goes_on(chance.randrange(1, 100))
        disk.fill()
        delivers_what_it_cannot_store(gateway, traffic)
        if turn % 2 == 0:
            gateway.kill()
            # The address is the harness's to remove, and its room is not to help.
            (disk.files / "address").rename(disk.files / f"address{turn}")
            disk.fill()
            gateway.start()
            delivers_what_it_cannot_store(gateway, traffic)
        disk.clear()
        recovers(gateway, traffic)
        until(lambda: (disk.files / "ballast").stat().st_size >= 256 << 10)
    gateway.restart()
    assert traffic.verify().gaps


def test_a_checkpoint_that_is_due_does_not_take_the_room_of_a_start(serve, disk):
    gateway = serve("--offline", launcher=disk.inside, files=disk.files)

    def is_stored():
        return gateway.http.post("/v1/messages", json={"private_data": "x" * 20_000}).status_code == 200

    # The log is then used again from its start, so it takes megabytes that the database has no room for.
    while (disk.files / "semcast.db").stat().st_size < 1 << 20:
        assert is_stored()
    disk.fill()
    assert 50 < sum(is_stored() for _ in range(300)) < 300
    gateway.kill()
    disk.fill()
    gateway.start()
    disk.clear()
    assert is_stored()


def test_a_disk_that_refuses_writes_stops_neither_delivery_nor_revoking(serve, load, chance, rounds):
    # Linux will not make a tmpfs read-only under open files. A limit on file size fails writes just as well.
    gateway = serve("--offline", launcher=["env", "--ignore-signal=XFSZ"])
    traffic, other, unlimited = load(gateway), gateway.pair(), resource.RLIM_INFINITY
    for _ in rounds(8):
        traffic.tv.goes_on(chance.randrange(1, 100))
        resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (4 * PAGE, unlimited))
        delivers_what_it_cannot_store(gateway, traffic)
        assert gateway.http.delete(f"/v1/devices/{other['id']}").status_code == 500
        assert gateway.client(other["token"]).get("/v1/now").status_code == 401
        resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
        recovers(gateway, traffic)
    assert gateway.http.delete(f"/v1/devices/{other['id']}").status_code == 204
    gateway.restart()
    assert traffic.verify().gaps and len(gateway.devices()) == 1


def test_a_start_on_a_read_only_disk_names_the_cause_and_loses_nothing(serve, disk, load):
    gateway = serve("--offline", launcher=disk.inside, files=disk.files)
    traffic = load(gateway)
    gateway.kill()
    disk.remount("ro")
    command = [*disk.inside, BINARY, "serve", "--listen", "127.0.0.1:0", "--no-discovery", "--data-dir", disk.folder]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, env=ENV)
    assert done.returncode == 1 and str(disk.folder) in done.stderr and "Read-only file system" in done.stderr
    disk.remount("rw")
    gateway.start()
    assert traffic.verify().gaps == []


def spoil(kind, data, chance):
    # The first 16 pages hold the schema and the small tables.
    late = chance.randrange(16, len(data) // PAGE) * PAGE
    match kind:
        case "header":
            return chance.randbytes(100) + data[100:]
        case "page":
            return data[:late] + chance.randbytes(PAGE) + data[late + PAGE :]
        case "cut":
            return data[:late]
        case "emptied":
            return b""


@pytest.mark.parametrize("kind", ["header", "page", "cut", "emptied"])
def test_a_damaged_database_is_replaced_and_what_is_lost_is_told(serve, load, chance, rounds, kind):
    for _ in rounds(5):
        gateway = serve("--offline")
        traffic, path = load(gateway, rate=4000, burst=50), gateway.folder / "semcast.db"
        traffic.tv.goes_on(300)
        traffic.close()
        gateway.process.terminate()
        gateway.process.wait(PATIENCE)
        with contextlib.closing(sqlite3.connect(path)) as db:
            db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        damaged = spoil(kind, path.read_bytes(), chance)
        path.write_bytes(damaged)
        gateway.start()
        assert "was found damaged" in gateway.degraded()["database"]
        assert gateway.metric("semcast_degraded", part="database") == 1
        assert path.with_suffix(".db.damaged").read_bytes() == damaged

        is_partial = kind in {"page", "cut"}
        assert gateway.client(traffic.phone["token"]).get("/v1/now").is_success == is_partial
        device, goal = Device([gateway], gateway.token), gateway.send(inline())
        device.has(goal).close()
        check(device, [traffic.tv], may_lose=True)
        assert goal["sequence"] > traffic.tv.acknowledged[-1]["sequence"]
        print(kind, "kept", len(device.events) - 1, "of", len(traffic.tv.acknowledged))
        assert kind != "page" or len(device.events) > len(traffic.tv.acknowledged) - 20
        gateway.restart()
        assert gateway.degraded() == {} and gateway.send("next")["sequence"] > goal["sequence"]
        gateway.close()


def test_a_spoilt_event_or_device_costs_only_itself(gateway):
    gateway.pair(name="spoilt"), gateway.pair(name="whole")
    sent = [gateway.send(inline(n=number)) for number in range(3)]
    gateway.kill()
    with contextlib.closing(sqlite3.connect(gateway.folder / "semcast.db")) as db, db:
        db.execute("UPDATE events SET body = substr(body, 9) WHERE sequence = 2")
        db.execute("UPDATE devices SET filter = '{' WHERE name = 'spoilt'")
    gateway.start()
    assert [one["name"] for one in gateway.devices()] == ["whole"] and "pair again" in gateway.degraded()["database"]
    first, gap, third = gateway.events("after=0").take(3)
    assert (first["id"], third["id"]) == (sent[0]["id"], sent[2]["id"])
    assert gap["data"] == {"from": sent[1]["sequence"], "to": sent[1]["sequence"]}
