import contextlib
import json
import random
import threading

from harness import PATIENCE, inline, until
from jetstream import either_journal
from websockets.exceptions import ConnectionClosed

pytestmark = either_journal


def configured(serve, tmp_path, journal):
    (tmp_path / "semcast.toml").write_text(f"[journal]\n{journal}")
    return serve("--config", tmp_path / "semcast.toml")


def flood(tv, count):
    with contextlib.suppress(ConnectionClosed):
        for number in range(count):
            tv.send(json.dumps({"private_data": inline(n=number)}))


def test_twenty_kills_under_load_lose_no_acknowledged_event(gateway):
    chance, acknowledged = random.Random(244), {}
    for _ in range(20):
        tv, kill_at = gateway.socket("/v1/tv"), len(acknowledged) + chance.randrange(20, 400)
        sender = threading.Thread(target=flood, args=[tv, 5000])
        sender.start()
        with contextlib.suppress(ConnectionClosed):
            while ack := json.loads(tv.recv(PATIENCE)):
                assert ack["sequence"] not in acknowledged
                acknowledged[ack["sequence"]] = ack["event"]
                if len(acknowledged) == kill_at:
                    gateway.kill()
        sender.join()
        gateway.start()
    last, replay, kept = gateway.send("end"), gateway.socket("/v1/events?after=0"), []
    while not kept or kept[-1]["id"] != last["id"]:
        kept.append(json.loads(replay.recv(PATIENCE)))
    sequences = [event["sequence"] for event in kept]
    assert sequences == sorted(set(sequences)) and len({event["id"] for event in kept}) == len(kept)
    assert all(event.pop("replayed") for event in kept)
    assert [event for event in kept if event["sequence"] in acknowledged] == list(acknowledged.values())


def test_resuming_under_load_has_no_seam(gateway):
    tv, seen, cursor = gateway.socket("/v1/tv", max_queue=None), [], "0"
    threading.Thread(target=flood, args=[tv, 3000]).start()
    while len(seen) < 3000:
        with gateway.socket(f"/v1/events?after={cursor}") as socket:
            events = [json.loads(socket.recv(PATIENCE)) for _ in range(250)]
        seen += [event["data"]["n"] for event in events]
        cursor = events[-1]["sequence"]
    assert seen == list(range(3000))


def test_the_jump_after_a_restart_is_no_gap(gateway, journal):
    before = gateway.send("before")
    gateway.restart()
    listener, after = gateway.events(f"after={before['sequence']}"), gateway.send("after")
    assert listener.next() == after
    assert (int(after["sequence"]) > int(before["sequence"]) + 1) == (journal == "embedded")


def test_size_bounds_the_journal_and_a_gap_passes_every_filter(serve, tmp_path):
    gateway = configured(serve, tmp_path, 'max_size = "8KiB"')
    sent = [gateway.send(inline(n=number)) for number in range(100)]
    gateway.restart()
    gap, oldest = gateway.events(f"after={sent[0]['sequence']}&subject=goal").take(2)
    assert (gap["type"], gap["data"]["from"], "sequence" in gap) == ("tv.gap", sent[1]["sequence"], False)
    assert int(gap["data"]["to"]) + 1 == int(oldest["sequence"]) > 50
    assert gateway.events("after=0").next() == oldest
    assert gateway.metric("semcast_journal_bytes") <= 8192


def test_age_bounds_the_journal(serve, tmp_path):
    gateway = configured(serve, tmp_path, 'max_age = "1s"')
    first, second = gateway.send("1"), gateway.send("2")
    until(lambda: gateway.metric("semcast_journal_bytes") == 0)
    gap = gateway.events(f"after={first['sequence']}").next()
    assert gap["data"] == {"from": second["sequence"], "to": second["sequence"]}
