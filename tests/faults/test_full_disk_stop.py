"""A clean stop, and a backup after it, on a disk that has no room."""

import os
import subprocess

import pytest
from harness import BINARY, ENV, PATIENCE, semcast
from test_disk import PAGE, disk, journal  # noqa: F401


def stop(gateway):
    gateway.process.terminate()
    assert gateway.process.wait(PATIENCE) == 0


def test_a_stop_without_room_for_a_checkpoint_loses_nothing_and_takes_no_room(serve, disk):  # noqa: F811
    gateway = serve("--offline", launcher=disk.inside, files=disk.files)
    sent = [gateway.send("x" * 20_000)["id"] for _ in range(20)]
    database = disk.files / "semcast.db"
    size = database.stat().st_size
    disk.fill()
    os.truncate(disk.files / "filler", (disk.files / "filler").stat().st_size - 8 * PAGE)
    stop(gateway)
    assert "no room for a checkpoint" in gateway.log() and database.stat().st_size == size
    disk.fill()
    gateway.start()
    assert [event["id"] for event in gateway.events("after=0").take(20)] == sent
    disk.clear()
    stop(gateway)
    assert not (disk.files / "semcast.db-wal").exists()


def test_restarts_on_a_full_disk_do_not_use_up_the_ballast(serve, disk):  # noqa: F811
    gateway = serve("--offline", launcher=disk.inside, files=disk.files)
    phone = gateway.pair()
    for _ in range(12):
        stop(gateway)
        disk.fill()
        gateway.start()
        assert gateway.client(phone["token"]).get("/v1/me").is_success


@pytest.mark.parametrize("fault", [lambda one: one.fill(), lambda one: one.remount("ro")], ids=["full", "read-only"])
def test_a_stopped_gateway_is_backed_up_from_a_disk_that_takes_no_write(serve, disk, tmp_path, fault):  # noqa: F811
    gateway = serve("--offline", launcher=disk.inside, files=disk.files)
    phone = gateway.pair()
    stop(gateway)
    fault(disk)
    command = [*disk.inside, BINARY, "backup", tmp_path / "backup", "--data-dir", disk.folder]
    subprocess.run(command, check=True, env=ENV, timeout=PATIENCE)
    assert semcast("restore", tmp_path / "backup", "--data-dir", tmp_path / "data1").returncode == 0
    assert serve("--offline").client(phone["token"]).get("/v1/me").is_success
