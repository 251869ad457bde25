import json
import os
import time

import pytest
from edges import KIB, lasting, refusal
from harness import PATIENCE, semcast, until
from peer import free_port


@pytest.mark.waits
def test_the_wait_for_nats_at_start(tmp_path):
    flags = ["--no-discovery", "--listen", "127.0.0.1:0", "--data-dir", tmp_path / "x"]
    with lasting(30):
        assert "NATS" in refusal(semcast("serve", *flags, "--nats", f"nats://127.0.0.1:{free_port()}"))


@pytest.mark.waits
def test_the_wait_for_nats(serve, nats):
    server = nats()
    gateway = serve("--nats", server.url)
    server.kill()
    with lasting(15):
        assert gateway.http.post("/v1/messages", json={"private_data": "GO"}).status_code == 500


@pytest.mark.waits
@pytest.mark.parametrize(("count", "size", "fitting"), [(4100, 1, [4096]), (130, 60_000, range(115, 120))])
def test_events_held_while_nats_is_away(serve, nats, tmp_path, count, size, fitting):
    """A message of 60,000 bytes is held as text and as base64."""
    server, pipe = nats(), tmp_path / "a"
    os.mkfifo(pipe)
    gateway = serve("--nats", server.url, "--source", pipe)
    events = gateway.socket("/v1/events?type=tv.message", max_queue=None)
    with pipe.open("w", buffering=1) as source:
        source.write('{"private_data": "first"}\n')
        events.recv(PATIENCE)
        server.kill()
        source.writelines(json.dumps({"private_data": "x" * size, "messageid": str(n)}) + "\n" for n in range(count))
        until(lambda: gateway.metric("semcast_events_not_stored_total") >= count - max(fitting), 60)
        time.sleep(3)
        server.start()
        numbers = []
        while count - 1 not in numbers[-1:]:
            numbers.append(int(json.loads(events.recv(PATIENCE))["messageid"]))
    assert len(numbers) in fitting and numbers == list(range(count - len(numbers), count))


def test_an_event_over_the_servers_largest_payload(serve, nats, tmp_path):
    (tmp_path / "nats.conf").write_text(f"max_payload: {64 * KIB}")
    gateway = serve("--nats", nats("--config", tmp_path / "nats.conf").url)
    for size, status in [(27_000, 200), (28_100, 500), (1, 200)]:
        assert gateway.http.post("/v1/messages", json={"private_data": "x" * size}).status_code == status
