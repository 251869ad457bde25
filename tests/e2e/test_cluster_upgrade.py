"""A gateway opens what the first release left in NATS.

The first line of `first_nats_layout.jsonl` is what that release's gateway answered. The rest are its streams, each
followed by its messages.
"""

import json
from pathlib import Path

from harness import inline, until
from jetstream import either_server
from tuner import Tuner

LINES = Path(__file__).with_name("first_nats_layout.jsonl").read_text().splitlines()
RELEASED, *STORED = map(json.loads, LINES)


@either_server
def test_the_first_layout_opens_whole(serve, nats, web):
    server = nats()
    for stored in STORED:
        if "config" in stored:
            server.call(f"STREAM.CREATE.{stored['config']['name']}", **stored["config"])
        else:
            assert "error" not in server.request(stored["subject"], stored["payload"].encode(), stored["headers"])

    tuner = Tuner(web)
    gateway = serve("--offline", "--nats", server.url, "--source", f"air={tuner.url}")
    listener = gateway.events("after=0")
    assert listener.take(len(RELEASED["events"])) == [event | {"replayed": True} for event in RELEASED["events"]]
    assert gateway.devices() == RELEASED["devices"]
    assert gateway.client(RELEASED["token"]).get("/v1/me").json()["gateway"] == RELEASED["cluster"]
    assert gateway.client(RELEASED["revoked_token"]).get("/v1/me").status_code == 401
    assert gateway.http.get("/v1/sources").json()[0]["delay_ms"] == 50

    # The source's state and its programme are in the stream already.
    until(lambda: gateway.metric("semcast_twin_events_total") == 2)
    tuner.messages.append(inline("new"))
    assert listener.next()["subject"] == "new"

    tries = [gateway.client(None).post("/v1/pair", json={"code": RELEASED["code"], "name": "tv"}) for _ in range(2)]
    assert (tries[0].json()["role"], tries[1].status_code) == ("tv", 401)
    path = f"/v1/devices/{RELEASED['devices'][0]['id']}"
    assert gateway.http.patch(path, json={"name": "kitchen"}).json()["name"] == "kitchen"
    assert gateway.http.delete(path).status_code == 204
