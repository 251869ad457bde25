"""`semcast backup` and `semcast restore`."""

import contextlib
import hashlib
import json
import os
import pty
import sqlite3
import stat
import subprocess

import pytest
from harness import BINARY, ENV, PATIENCE, inline, semcast

NOBODY = 65534


@pytest.fixture
def journal():
    return "embedded"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "居間.backup"


def stop(gateway):
    gateway.process.terminate()
    assert gateway.process.wait(PATIENCE) == 0


def succeeds(done):
    assert done.returncode == 0, done.stderr
    return done.stderr


def fails(done, cause):
    assert done.returncode == 1 and cause in done.stderr, done.stderr


def contents(folder):
    """All files but the index of the write-ahead log, which every reader rebuilds."""
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != "semcast.db-shm"}


def state(gateway, phone):
    me = gateway.client(phone["token"]).get("/v1/me").json()
    devices = [(one["id"], one["name"], one["delay_ms"]) for one in gateway.devices()]
    return me["gateway"], devices, gateway.http.get("/v1/definitions").json(), gateway.token


@pytest.mark.parametrize("end", [lambda _: None, stop, lambda one: one.kill()], ids=["running", "stopped", "killed"])
def test_a_restored_gateway_is_the_same_gateway(serve, tmp_path, file, end):
    old = serve("--offline")
    phone = old.pair()
    assert old.http.patch(f"/v1/devices/{phone['id']}", json={"delay_ms": 250}).is_success
    (tmp_path / "own.js").write_text('get_sEM = function () { return {event: "own"}; };')
    succeeds(old.run("definitions", "preload", tmp_path / "own.js"))
    goal = old.send(inline())
    before = state(old, phone)
    end(old)
    files = contents(old.folder)
    around = set(tmp_path.iterdir())

    assert old.token not in succeeds(old.run("backup", file))
    assert stat.S_IMODE(file.stat().st_mode) == 0o600 and set(tmp_path.iterdir()) == around | {file}
    assert contents(old.folder) == files
    succeeds(semcast("restore", file, "--data-dir", tmp_path / "data1"))
    new = serve("--offline")
    assert state(new, phone) == before and new.degraded() == {}
    assert new.events("after=0").next() == goal | {"replayed": True}
    assert all(path.stat().st_mode & 0o077 == 0 for path in [new.folder, *new.folder.iterdir()])


def test_a_backup_under_load_has_every_event_up_to_its_moment(serve, tmp_path, file):
    old = serve("--offline")
    sent = [old.send(inline())["id"] for _ in range(20)]
    with subprocess.Popen([BINARY, "backup", file, "--data-dir", old.folder], env=ENV) as backup:
        while backup.poll() is None and len(sent) < 2000:
            sent.append(old.send(inline())["id"])
    assert backup.returncode == 0
    succeeds(semcast("restore", file, "--data-dir", tmp_path / "data1"))
    *kept, _ = serve("--offline").events("after=0").through(lambda event: event["type"] == "tv.gap")
    assert len(kept) >= 20 and [event["id"] for event in kept] == sent[: len(kept)]


def test_no_sequence_is_used_twice_and_an_old_cursor_gets_a_gap(serve, tmp_path, file):
    gateway = serve("--offline")
    gateway.send("in the backup")
    succeeds(gateway.run("backup", file))
    for number in (1, 2):
        for _ in range(15):
            gateway.restart()
        last = gateway.send("since the backup")["sequence"]
        succeeds(semcast("restore", file, "--data-dir", tmp_path / f"data{number}"))
        gateway = serve("--offline")
        listener = gateway.events(f"after={last}")
        first = gateway.send("restored")
        assert first["sequence"] > last
        gap = listener.next()
        assert (gap["type"], int(gap["data"]["from"])) == ("tv.gap", int(last) + 1)
        assert listener.next() == first


def test_a_used_folder_is_replaced_only_when_asked_and_its_data_is_kept(gateway, tmp_path, file):
    gateway.pair(name="early")
    succeeds(gateway.run("backup", file))
    gateway.pair(name="late")
    fails(gateway.run("restore", file, "--replace"), "stop it first")
    gateway.kill()
    # Only the replaced database can tell of sequences that are ahead of the clock.
    with contextlib.closing(sqlite3.connect(gateway.folder / "semcast.db")) as db, db:
        db.execute("UPDATE journal SET reserved_through = ?", [8 * 10**18])
    gateway.start()
    last = gateway.send("last")
    gateway.kill()
    files = contents(gateway.folder)
    fails(gateway.run("restore", file, stdin=b"y\n"), "--replace")
    assert contents(gateway.folder) == files

    assert "replaced-1" in succeeds(gateway.run("restore", file, "--replace"))
    gateway.start()
    assert [one["name"] for one in gateway.devices()] == ["early"]
    assert gateway.send("next")["sequence"] > last["sequence"]
    stop(gateway)
    succeeds(semcast("backup", tmp_path / "undo", "--data-dir", gateway.folder / "replaced-1"))
    assert "replaced-2" in succeeds(gateway.run("restore", tmp_path / "undo", "--replace"))
    gateway.start()
    assert {one["name"] for one in gateway.devices()} == {"early", "late"}


@pytest.mark.parametrize(("answer", "status"), [(b"y\n", 0), (b"\n", 1)])
def test_a_terminal_is_asked(gateway, file, answer, status):
    succeeds(gateway.run("backup", file))
    stop(gateway)
    leader, follower = pty.openpty()
    os.write(leader, answer)
    command = [BINARY, "restore", file, "--data-dir", gateway.folder]
    done = subprocess.run(command, stdin=follower, stderr=follower, env=ENV, timeout=PATIENCE)
    os.close(follower)
    shown = b""
    with contextlib.suppress(OSError):
        while chunk := os.read(leader, 4096):
            shown += chunk
    os.close(leader)
    assert done.returncode == status and b"[y/N]" in shown
    assert (gateway.folder / "replaced-1").exists() == (status == 0)


def with_database_format(backup, number):
    first, header, rest = backup.split(b"\n", 2)
    database = bytearray(rest[: json.loads(header)["database_bytes"]])
    database[60:64] = number.to_bytes(4, "big")
    body = b"\n".join([first, header, database])
    return body + hashlib.sha256(body).digest()


def test_a_bad_file_is_named_and_changes_nothing(gateway, tmp_path, file):
    gateway.pair(name="a name to damage")
    succeeds(gateway.run("backup", file))
    stop(gateway)
    whole = file.read_bytes()
    files = contents(gateway.folder)
    for content, cause in [
        (b"", "it is empty"),
        (b"listen = ':8244'\n", "not a semcast backup"),
        (files["semcast.db"], "a database and not a backup"),
        (whole[: len(whole) // 2], "cut short"),
        (whole.replace(b"a name to damage", b"a name so damage"), "damaged"),
        (whole.replace(b"semcast backup 1", b"semcast backup 2"), "a newer semcast"),
        (with_database_format(whole, 99), "a newer semcast"),
    ]:
        file.write_bytes(content)
        fails(gateway.run("restore", file, "--replace"), cause)
        assert contents(gateway.folder) == files
        fails(semcast("restore", file, "--data-dir", tmp_path / "new"), cause)
    file.write_bytes(whole)
    succeeds(semcast("restore", file, "--data-dir", tmp_path / "new"))


def test_a_backup_never_takes_the_place_of_the_folders_own_files(gateway, tmp_path):
    gateway.pair()
    (tmp_path / "link").symlink_to(gateway.folder / "semcast.db")
    (tmp_path / "alias").symlink_to(gateway.folder)
    files = contents(gateway.folder)
    own = [*gateway.folder.iterdir(), tmp_path / "link", tmp_path / "alias/owner-token"]
    for target in own:
        fails(gateway.run("backup", target), "own files")
    fails(gateway.run("backup", tmp_path), "a folder")
    assert contents(gateway.folder) == files


def test_a_backup_that_fails_leaves_the_last_one(gateway, tmp_path, file):
    succeeds(gateway.run("backup", file))
    last = file.read_bytes()
    around = set(tmp_path.iterdir())
    fails(semcast("backup", file, "--data-dir", tmp_path / "absent"), "holds no semcast.db")
    # The database fits this limit on a file's size, and the whole backup does not.
    limited = ["env", "--ignore-signal=XFSZ", "prlimit", f"--fsize={len(last) - 16}", BINARY]
    command = [*limited, "backup", file, "--data-dir", gateway.folder]
    fails(subprocess.run(command, capture_output=True, text=True, env=ENV, timeout=PATIENCE), "File too large")
    assert file.read_bytes() == last and set(tmp_path.iterdir()) == around


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")
@pytest.mark.parametrize("end", [stop, lambda one: one.kill()], ids=["stopped", "killed"])
def test_root_leaves_no_file_of_its_own_in_a_services_folder(gateway, tmp_path, end):
    end(gateway)
    (gateway.folder / "semcast.db-shm").unlink(missing_ok=True)
    empty = tmp_path / "empty"
    empty.mkdir()
    for path in [empty, gateway.folder, *gateway.folder.iterdir()]:
        os.chown(path, NOBODY, NOBODY)
    file = gateway.folder / "nightly"
    succeeds(gateway.run("backup", file))
    succeeds(gateway.run("restore", file, "--replace"))
    succeeds(semcast("restore", file, "--data-dir", empty))
    assert {path.stat().st_uid for path in [*gateway.folder.rglob("*"), *empty.iterdir()]} == {NOBODY}
