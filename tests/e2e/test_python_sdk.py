"""What is particular to the Python SDK. tests/conformance has what all SDKs share."""

import asyncio
import hmac
import json
import random
import re
import subprocess
import sys
import threading
import venv
from contextlib import suppress

import pytest
from harness import BINARY, ENV, PATIENCE, ROOT, inline, until
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidStatus

SOURCE = ROOT / "sdk/python/src"
sys.path.insert(0, str(SOURCE))

import semcast  # noqa: E402
from semcast._backoff import FIRST, LONGEST, Backoff  # noqa: E402
from semcast._cursor import Cursor  # noqa: E402
from semcast._handshake import is_own  # noqa: E402


def run(work):
    return asyncio.run(asyncio.wait_for(work, 2 * PATIENCE))


def listeners(gateway):
    return gateway.metric("semcast_listeners")


def test_the_readme_example_runs_from_an_installed_wheel(gateway, tmp_path):
    pip, python = [sys.executable, "-m", "pip", "--disable-pip-version-check"], tmp_path / "venv/bin/python"
    subprocess.run([*pip, "wheel", "--quiet", "--no-deps", "-w", tmp_path, SOURCE.parent], check=True)
    venv.create(tmp_path / "venv", symlinks=True)
    subprocess.run([*pip, "--python", python, "install", "--quiet", *tmp_path.glob("*.whl")], check=True)
    installed = {path.name for path in tmp_path.glob("venv/lib/*/site-packages/semcast*/**/*")}
    assert {"py.typed", "LICENSE-MIT", "LICENSE-APACHE"} <= installed
    example = re.search("```python\n(.*?)```", (SOURCE.parent / "README.md").read_text(), re.S)[1]
    env, output = ENV | {"SEMCAST_URL": gateway.url, "SEMCAST_TOKEN": gateway.pair()["token"]}, tmp_path / "output"
    program = subprocess.Popen([python, "-Iuc", example], cwd=tmp_path, env=env, stdout=output.open("w"))
    try:
        until(lambda: listeners(gateway))
        gateway.send(inline("foul"))
        gateway.send(inline("goal"))
        until(lambda: output.read_text().endswith("\n"))
        assert output.read_text() == "Goal! {'event': 'goal'}\n"
    finally:
        program.kill()
        program.wait()


def test_the_blocking_client_listens_resumes_and_stops(gateway):
    code = gateway.http.post("/v1/pairing-codes", json={"role": "device"}).json()["code"]
    paired = semcast.Client.pair(gateway.url, code, "lamp")
    assert paired.token not in repr(paired)
    lamp, tv = semcast.Client(gateway.url, paired.token), semcast.Client(gateway.url, gateway.pair("tv")["token"])
    with lamp.events() as events:
        with pytest.raises(TimeoutError):
            events.next(0.05)
        sent = tv.send(b"\xff\x00")
        assert events.next(PATIENCE) == sent and (sent.payload, sent.text) == (b"\xff\x00", None)
    assert list(events) == []
    missed = tv.send(inline())
    assert lamp.now()["sequence"] == missed.sequence
    events = lamp.events(after=events.cursor, replayed=True)
    goal = events.next(PATIENCE)
    assert (type(goal), goal.id, goal.replayed, goal.time.tzname()) == (semcast.Sem, missed.id, True, "UTC")
    with pytest.raises(semcast.Refused) as refused:
        lamp.replies()
    assert refused.value.status == 403 and refused.value.reason
    gateway.http.delete(f"/v1/devices/{paired.id}")
    for _ in range(2):
        with pytest.raises(semcast.Unauthorized, match="revoked"):
            events.next(PATIENCE)


def test_the_blocking_client_reports_playback(gateway):
    client = semcast.Client(gateway.url, gateway.token)
    with client.events(type="tv.playback") as events:
        (warning,) = client.report_playback("playing", title="Alien", kind=None)
        assert "no position" in warning
        playing = events.next(PATIENCE)
        assert (type(playing), playing.subject, playing.title) == (semcast.Playback, "playing", "Alien")
        assert (playing.duration, playing.ids) == (None, {})
        assert client.report_playback("paused", 0) == []
        assert events.next(PATIENCE).position == 0
    assert client.now()["sources"]["api"]["playback"].items() >= {"state": "paused", "title": "Alien"}.items()
    with pytest.raises(semcast.Refused) as refused:
        client.report_playback("playing", 0, source="absent")
    assert refused.value.status == 404


def test_a_tv_gets_replies_across_a_restart(gateway):
    paired = gateway.pair()
    phone, tv = semcast.Client(gateway.url, paired["token"]), semcast.Client(gateway.url, gateway.pair("tv")["token"])
    with tv.replies() as replies:
        gateway.restart()
        threading.Thread(target=until, args=[lambda: phone.reply({"vote": 1})], daemon=True).start()
        assert replies.next(PATIENCE) == semcast.Reply(paired["id"], "phone", {"vote": 1})


def test_leaving_a_loop_hangs_up(gateway):
    gateway.send(inline())
    for _ in semcast.Client(gateway.url, gateway.token).events(after="0", replayed=True):
        assert listeners(gateway) == 1
        break
    until(lambda: listeners(gateway) == 0)


def test_waiting_for_a_gateway_and_closing_while_away(gateway):
    async def scenario():
        client = semcast.AsyncClient(gateway.url, gateway.token)
        gateway.kill()
        with pytest.raises(semcast.Unreachable):
            await client.events().open()
        events = client.events(wait=True)
        await asyncio.gather(events.open(), asyncio.to_thread(gateway.start))
        gateway.kill()
        waiting = asyncio.create_task(anext(events, "ended"))
        assert not (await asyncio.wait([waiting], timeout=0.2))[0]
        await events.close()
        assert await waiting == "ended"

    run(scenario())


def test_a_quiet_link_that_answers_pings_is_kept(gateway, caplog):
    caplog.set_level("INFO", "semcast")
    with semcast.Client(gateway.url, gateway.token).events(quiet=0.7) as events:
        with pytest.raises(TimeoutError):
            events.next(1.8)
        assert gateway.send(inline())["id"] == events.next(PATIENCE).id
    assert "redialling" not in caplog.text


@pytest.mark.parametrize("options", [{"subjects": "goal"}, {"subject": "a,b"}, {"after": "soon"}, {"quiet": 0}])
def test_wrong_options_are_named(options):
    with pytest.raises((TypeError, ValueError), match="subjects|comma|after|quiet"):
        semcast.AsyncClient("http://127.0.0.1:1", "token").events(**options)


def test_a_gateway_is_found(lan, tmp_path):
    laptop, env = lan.host(2), {"PYTHONPATH": str(SOURCE)}
    lan.start(lan.host(1), BINARY, "serve", "--offline", "--data-dir", tmp_path / "data", stderr=subprocess.DEVNULL)
    program = """
import semcast
print(semcast.find(30, id=semcast.find(30).id).url)
try:
    semcast.find(0.5, id="another")
except semcast.Unreachable:
    print("no other")
"""
    assert lan.run(laptop, sys.executable, "-c", program, env=env) == "http://10.44.0.1:8244\nno other\n"


def device(folder, port=0, **options):
    return semcast.Device("Robot", folder / "robot.json", host="127.0.0.1", port=port, advertise=False, **options)


def test_a_dialled_device_resumes_replies_and_is_revoked(gateway, tmp_path):
    async def add(robot):
        added = await asyncio.to_thread(gateway.http.post, "/v1/devices", json={"url": f"ws://127.0.0.1:{robot.port}/"})
        await asyncio.to_thread(until, lambda: gateway.devices()[0]["connected"])
        return added.raise_for_status().json()["id"]

    async def scenario():
        tv = gateway.socket("/v1/tv")
        async with device(tmp_path) as robot:
            with pytest.raises(semcast.Unreachable):
                await robot.reply("too soon")
            id = await add(robot)
            assert gateway.send(inline())["id"] == (await anext(robot)).id
            await robot.reply("hooray")
            assert json.loads(tv.recv(PATIENCE))["data"] == "hooray"
        assert (tmp_path / "robot.json").stat().st_mode & 0o777 == 0o600
        missed = gateway.send(inline())
        async with device(tmp_path, robot.port, replayed=True) as robot:
            assert (await anext(robot)).raw == missed | {"replayed": True}
            await asyncio.to_thread(gateway.restart)
            assert gateway.send(inline())["id"] == (await anext(robot)).id
            gateway.http.delete(f"/v1/devices/{id}")
            with pytest.raises(semcast.Unauthorized):
                await anext(robot)
            assert not device(tmp_path).paired
            await add(robot)
            assert gateway.send(inline())["id"] == (await anext(robot)).id

    run(scenario())


def test_a_device_heeds_only_its_gateway(tmp_path):
    async def scenario(robot):
        own = f"127.0.0.1:{robot.port}"

        async def ask(frame):
            with suppress(ConnectionClosed):
                async with connect(f"ws://{own}", proxy=None) as link:
                    await link.send(json.dumps(frame))
                    return json.loads(await link.recv())["type"]

        async def greet(secret, subject):
            link = await connect(f"ws://{own}", proxy=None)
            await link.send(json.dumps(hello))
            text = "\n".join(["gateway", "G", json.loads(await link.recv())["nonce"], own])
            proof = hmac.new(secret, text.encode(), "sha256").hexdigest()
            with suppress(ConnectionClosed):
                await link.send(json.dumps({"type": "welcome", "proof": proof}))
                await link.send(json.dumps({"type": "tv.sem", "subject": subject}))
            return link

        hello = {"type": "hello", "nonce": "G", "address": own}
        with pytest.raises(InvalidStatus):
            await connect(f"ws://{own}", proxy=None, origin="http://page.example")
        for frame in hello, [], {"type": "pair"}, {"type": "pair", "secret": ""}:
            assert await ask(frame) is None
        assert await ask({"type": "pair", "secret": "first"}) == "paired"
        for frame in {"type": "pair", "secret": "second"}, hello | {"address": "127.0.0.2:1"}, hello | {"nonce": 1}:
            assert await ask(frame) is None
        await (await greet(b"second", "forged")).close(4401)
        link = await greet(b"first", "real")
        assert (await anext(robot)).subject == "real" and robot.paired
        await link.close()

    async def main():
        async with device(tmp_path) as robot:
            await scenario(robot)

    run(main())


def test_a_damaged_state_file_does_not_reopen_pairing(tmp_path):
    (tmp_path / "robot.json").write_text('{"id": "a", "sec')
    with pytest.raises(ValueError, match="delete it"):
        device(tmp_path)


def test_addresses_compare_by_value():
    assert is_own("[fe80::1%3]:80", ("fe80:0::1%eth0", 80, 0, 2)) and is_own("10.0.0.1:80", ("::ffff:10.0.0.1", 80))
    assert not any(is_own(other, ("10.0.0.1", 80)) for other in ["10.0.0.1:81", "10.0.0.2:80", "robot:80", ""])


@pytest.mark.parametrize("replayed", [False, True])
def test_the_cursor_loses_and_doubles_nothing_wherever_links_break(replayed):
    for seed in range(300):
        rng, cursor, journal, seen, gaps, live = random.Random(seed), Cursor(None, replayed), {}, [], [], set()
        head, dropped = rng.randrange(1, 9), 0
        start = head

        def store(rng=rng, journal=journal):
            nonlocal head
            head += rng.choice([1, 1, 1000])
            journal[head] = {"type": rng.choice(["tv.sem", "tv.message", "tv.later"]), "sequence": f"{head:020}"}
            return journal[head]

        for link in range(12, -1, -1):
            after = head if cursor.after is None else int(cursor.after)
            cursor.opened(f"{after:020}")
            gap = {"type": "tv.gap", "data": {"from": f"{after + 1:020}", "to": f"{dropped:020}"}}
            # A dialled device may get frames again, when a new link's handshake overlaps the old link.
            resumed = max(after - rng.choice([0, 0, 3]), dropped)
            frames = [gap] * (after < dropped) + [one | {"replayed": True} for n, one in journal.items() if n > resumed]
            frames += [store() for _ in range(rng.randrange(4))]
            for frame in frames[: rng.randint(0, len(frames)) if link else None]:
                if "sequence" in frame and "replayed" not in frame:
                    live.add(int(frame["sequence"]))
                event = cursor.take(json.dumps(frame))
                if isinstance(event, semcast.Gap):
                    gaps.append(range(int(event.first), int(event.last) + 1))
                elif event:
                    seen.append(int(event.sequence))
            dropped = rng.choice([dropped] * 4 + [rng.randint(dropped, head)])
        kept = [n for n, one in journal.items() if one["type"] != "tv.later" and not any(n in gap for gap in gaps)]
        assert seen == [n for n in kept if replayed or n in live], seed
        assert int(cursor.after) == max([start, *journal]), seed


def test_no_frame_breaks_the_parser():
    rng = random.Random(1)
    odd = [None, True, -1, 10**400, 1.5, "", "7", "٣", "9" * 5000, "é", "2026-06-14T10:23:05.120Z", [], [1, "a"], {}]
    names = "id source subject time sequence replayed mediatime from to base64 text start duration genres app position"
    names += " rate ids"
    kinds = [f"tv.{kind}" for kind in "sem message programme break app content playback source gap".split()]  # noqa: SIM905
    met = set()
    for _ in range(3000):
        fields = [{name: rng.choice(odd) for name in rng.sample(names.split(), 6)} for _ in range(2)]
        frame = json.dumps(fields[0] | {"type": rng.choice(kinds + odd), "data": rng.choice([fields[1]] * 9 + odd)})
        frame = rng.choice([frame] * 5 + [frame[: rng.randrange(len(frame))], b"\xff", "[" * 5000, "[]"])
        if event := Cursor(None, True).take(frame):
            met.add(event.type)
            for name in dir(event):
                getattr(event, name)
    assert met == set(kinds)


def test_pauses_grow_to_a_limit_and_start_again():
    backoff = Backoff()
    for _ in range(2):
        pauses = [backoff.pause() for _ in range(2000)]
        assert 0 < pauses[0] <= FIRST and all(LONGEST / 2 <= pause <= LONGEST for pause in pauses[7:])
        backoff.reset()
