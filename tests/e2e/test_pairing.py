import json
import resource
import socket
import ssl
import subprocess
from datetime import UTC, datetime, timedelta

import httpx
import pytest
from air import Air
from harness import OPENAPI, inline, semcast, until
from jetstream import either_journal
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

pytestmark = either_journal
EVERYONE = {"none", "wrong", "device", "tv", "owner"}
PAIRED, OWNER = {"device", "tv", "owner"}, {"owner"}
ROUTES = {
    "get /v1/events": PAIRED,
    "post /v1/messages": {"tv", "owner"},
    "get /v1/tv": {"tv", "owner"},
    "post /v1/playback": {"tv", "owner"},
    "get /v1/now": PAIRED,
    "get /v1/definitions": PAIRED,
    "put /v1/definitions": OWNER,
    "delete /v1/definitions": OWNER,
    "post /v1/try": OWNER,
    "post /v1/pairing-codes": OWNER,
    "post /v1/pair": EVERYONE,
    "get /v1/devices": OWNER,
    "post /v1/devices": OWNER,
    "patch /v1/devices/{id}": OWNER,
    "delete /v1/devices/{id}": OWNER,
    "post /v1/devices/{id}/approve": OWNER,
    "post /v1/devices/{id}/test": OWNER,
    "get /v1/me": PAIRED,
    "patch /v1/me": PAIRED,
    "post /v1/replies": {"device", "owner"},
    "get /v1/sources": OWNER,
    "post /v1/sources": OWNER,
    "patch /v1/sources/{name}": OWNER,
    "delete /v1/sources/{name}": OWNER,
    "get /v1/players": OWNER,
    "get /v1/library": OWNER,
    "get /v1/nearby": OWNER,
    "get /v1/outlets": OWNER,
    "post /v1/outlets": OWNER,
    "patch /v1/outlets/{name}": OWNER,
    "delete /v1/outlets/{name}": OWNER,
    "post /v1/triggers": {"tv", "owner"},
    "get /v1/apps": PAIRED,
    "post /v1/apps": {"tv", "owner"},
    "delete /v1/apps": {"tv", "owner"},
    "get /v1/hybridcast": OWNER,
    "put /v1/hybridcast/apps/{address}": OWNER,
    "delete /v1/hybridcast/apps/{address}": OWNER,
    "post /v1/hybridcast/search": OWNER,
    "put /v1/hybridcast/tv": OWNER,
    "delete /v1/hybridcast/tv": OWNER,
    "get /v1/hybridcast/channels": {"tv", "owner"},
    "post /v1/hybridcast/tune": {"tv", "owner"},
    "get /v1/health": OWNER,
    "get /healthz": EVERYONE,
    "get /metrics": OWNER,
}


def age(event):
    return datetime.now(UTC) - datetime.fromisoformat(event["time"])


def test_every_route_with_every_kind_of_token(gateway):
    described = {
        f"{method} {path}" for path, item in OPENAPI["paths"].items() for method in item.keys() - {"parameters"}
    }
    assert described == ROUTES.keys()
    tokens = {"none": None, "wrong": "wrong", "owner": gateway.token}
    tokens |= {role: gateway.pair(role)["token"] for role in ["device", "tv"]}
    for route, allowed in ROUTES.items():
        for who, token in tokens.items():
            with gateway.client(token).stream(*route.format(id="x", name="x", address="x").split()) as answer:
                status = answer.status_code
            refusal = None if who in allowed else 403 if who in PAIRED else 401
            assert status == refusal if refusal else status not in {401, 403, 405} and status < 500, (route, who)
    assert gateway.client(tokens["device"]).get("/v1/events?raw=true").status_code == 403


def test_a_code_works_once_and_its_token_is_stored_hashed(gateway):
    offer = json.loads(gateway.run("pair", "--role", "tv").stdout)
    assert offer["url"] == f"{gateway.url}/phone#code={offer['code']}"
    paired = json.loads(gateway.run("pair", offer["code"].lower(), "--name", "living room").stdout)
    assert "wrong, used or expired" in gateway.run("pair", offer["code"]).stderr
    gateway.restart()
    assert gateway.client(paired["token"]).get("/v1/me").json()["device"]["role"] == "tv"
    assert all(
        paired["token"].encode() not in path.read_bytes() for path in [gateway.log_path, *gateway.folder.iterdir()]
    )


def test_a_guesser_is_stopped_and_shuts_nobody_out(gateway):
    phone, anyone = gateway.client(gateway.pair()["token"]), gateway.client(None)
    statuses = [anyone.post("/v1/pair", json={"code": f"{n:08}", "name": "x"}).status_code for n in range(12)]
    assert statuses == [401] * 10 + [429] * 2
    assert phone.get("/v1/now").status_code == 200


def test_revoking_closes_every_socket_at_once_and_for_good(gateway):
    tv = gateway.pair("tv", "box")
    sockets = [gateway.socket(path, tv["token"]) for path in ["/v1/events", "/v1/tv"]]
    with gateway.client(tv["token"]).stream("GET", "/v1/events") as stream:
        assert gateway.devices()[0]["connected"]
        assert gateway.run("devices", "revoke", "BOX").returncode == 0
        assert b"data" not in stream.read()
    for one in sockets:
        with pytest.raises(ConnectionClosed) as closed:
            one.recv(10)
        assert closed.value.rcvd.code == 4401
    gateway.restart()
    assert (gateway.client(tv["token"]).get("/v1/now").status_code, gateway.devices()) == (401, [])


def test_a_stored_filter_applies_at_once_and_a_test_event_passes_it(gateway):
    lamp, other = gateway.pair(name="lamp"), gateway.pair()
    at_lamp, at_other = gateway.events(token=lamp["token"]), gateway.events(token=other["token"])
    gateway.run("devices", "set", "lamp", "--subject", "goal")
    gateway.run("devices", "test", "lamp")
    for subject in ["foul", "goal", "goal"]:
        gateway.send(inline(subject))
    assert [event["subject"] for event in at_lamp.take(3)] == ["test", "goal", "goal"]
    assert at_other.next()["subject"] == "foul"
    assert gateway.http.patch(f"/v1/devices/{lamp['id']}", json={"delay_ms": 300001}).status_code == 400


@pytest.mark.parametrize("resume", ["stays", "after=0", "after=cursor", "", "last=5"])
def test_a_delay_holds_however_the_device_reconnects(gateway, resume):
    quick, slow = gateway.pair(), gateway.pair()
    gateway.http.patch(f"/v1/devices/{slow['id']}", json={"delay_ms": 2000})
    at_quick, at_slow = gateway.events(token=quick["token"]), gateway.events(token=slow["token"])
    goals = [gateway.send(inline()) for _ in range(2)]
    assert at_quick.take(2) == goals
    if resume != "stays":
        at_slow.socket.close()
        cursor = at_slow.socket.response.headers["semcast-sequence"]
        at_slow = gateway.events(resume.replace("cursor", cursor), slow["token"])
    for goal in goals:
        event = at_slow.next()
        assert age(event) >= timedelta(seconds=1.99) and event["id"] == goal["id"]


def test_a_delay_holds_on_now_and_across_a_restart_and_decides_what_is_replayed(gateway):
    slow = gateway.pair()
    phone = gateway.client(slow["token"])
    phone.patch("/v1/me", json={"delay_ms": 3000})
    foul = gateway.send(inline("foul"))
    until(lambda: phone.get("/v1/now").json()["sequence"] == foul["sequence"])
    goal = gateway.send(inline("goal"))
    assert phone.get("/v1/now").json()["sources"]["api"]["last_sem"] == foul
    gateway.restart()
    assert gateway.events("after=0", slow["token"]).take(2) == [foul | {"replayed": True}, goal]
    assert age(goal) >= timedelta(seconds=2.99)


def test_a_source_has_a_delay_too(serve, tmp_path):
    (tmp_path / "a.ts").write_bytes(Air().tables().message(inline(), 1).take())
    (tmp_path / "a.toml").write_text('[[source]]\ninput = "a.ts"\ndelay_ms = 300000')
    gateway = serve("--config", tmp_path / "a.toml")
    listener, marker = gateway.events("after=0&type=tv.sem"), gateway.send(inline("marker"))
    assert listener.next() == marker
    assert gateway.http.patch("/v1/sources/a", json={"delay_ms": 0}).json()["delay_ms"] == 0
    assert listener.next()["subject"] == "goal"


def test_replies_reach_the_tv_with_a_name_and_under_a_limit(gateway):
    phone, tv = gateway.pair(name="sofa"), gateway.socket("/v1/tv", gateway.pair("tv")["token"])
    client = gateway.client(phone["token"])
    assert client.post("/v1/replies", json={"data": {"vote": 2}}).json() == {"receivers": 1}
    assert json.loads(tv.recv()) == {"type": "reply", "device": phone["id"], "name": "sofa", "data": {"vote": 2}}
    assert client.post("/v1/replies", json={"data": "x" * 5000}).status_code == 413
    assert any(client.post("/v1/replies", json={"data": "hi"}).status_code == 429 for _ in range(200))
    assert gateway.client(gateway.pair()["token"]).post("/v1/replies", json={"data": "hi"}).status_code == 202


def test_other_pages_and_rebound_names_are_refused(serve):
    gateway = serve("--allow-origin", "https://tv.example", "--server-name", "hub.example")
    for headers, status in [
        ({"origin": "https://other.example"}, 403),
        ({"origin": "null"}, 403),
        ({"host": "rebound.example", "origin": "http://rebound.example"}, 403),
        ({"host": "hub.example:8244"}, 200),
        ({"origin": gateway.url}, 200),
    ]:
        assert gateway.http.get("/v1/now", headers=headers).status_code == status, headers
    asking = {"origin": "https://tv.example", "access-control-request-method": "POST"}
    allowed = gateway.client(None).options("/v1/messages", headers=asking).headers
    assert allowed["access-control-allow-origin"] == "https://tv.example"
    gateway.socket("/v1/tv", origin="https://tv.example")
    with pytest.raises(InvalidStatus):
        gateway.socket("/v1/tv", origin="https://other.example")


def test_tls_shares_the_port(serve, tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=hub"
    make += " -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    subprocess.run([*make.split(), "-out", cert, "-keyout", key], check=True, capture_output=True)
    gateway, trust = serve("--tls-cert", cert, "--tls-key", key), ssl.create_default_context(cafile=cert)
    assert httpx.get(f"https://{gateway.listen}/healthz", verify=trust, trust_env=False).status_code == 200
    with connect(f"wss://{gateway.listen}/v1/events?access_token={gateway.token}", ssl=trust, proxy=None) as secure:
        assert gateway.send(inline()) == json.loads(secure.recv(10))
    listen = ["listen", "--after", 0, "-n", 1, "--url", f"https://{gateway.listen}"]
    assert "goal" in gateway.run(*listen, env={"SSL_CERT_FILE": str(cert)}).stdout
    assert "certificate" in gateway.run(*listen).stderr
    wrong = [
        "--listen",
        "127.0.0.1:0",
        "--no-discovery",
        "--data-dir",
        tmp_path / "x",
        "--tls-cert",
        key,
        "--tls-key",
        key,
    ]
    assert "no PEM certificate" in semcast("serve", *wrong).stderr


def test_an_oversize_frame_costs_only_its_sender(gateway):
    rude, calm = gateway.socket("/v1/events"), gateway.events()
    rude.send("x" * 20000)
    with pytest.raises(ConnectionClosed):
        rude.recv(10)
    assert gateway.send(inline()) == calm.next()
    until(lambda: "frame_size" in gateway.log())


def test_a_flood_of_connections_pushes_out_only_itself(gateway):
    gateway.launcher = ["prlimit", "--nofile=320"]
    gateway.restart()
    assert resource.prlimit(gateway.process.pid, resource.RLIMIT_NOFILE) == (320, 320)
    before, (host, port) = gateway.events(), gateway.listen.split(":")
    flood = [socket.create_connection((host, int(port))) for _ in range(300)]
    after, goal = gateway.events(), gateway.send(inline())
    assert before.next() == after.next() == goal
    assert flood[0].recv(1) == b""
    until(lambda: "the gateway is full" in gateway.log())
    for one in flood:
        one.close()


def test_a_longer_delay_does_not_bring_an_event_back(gateway):
    phone = gateway.pair()
    gateway.send(inline("seen"))
    gateway.client(phone["token"]).patch("/v1/me", json={"delay_ms": 1000})
    listener = gateway.events(token=phone["token"])
    assert gateway.send(inline("new")) == listener.next()


def test_a_delay_hides_a_new_definition(gateway):
    phone = gateway.client(gateway.pair()["token"])
    phone.patch("/v1/me", json={"delay_ms": 300000})
    gateway.http.put("/v1/definitions?name=goal.js", content="get_data = function () {}")
    assert (len(gateway.http.get("/v1/definitions").json()), phone.get("/v1/definitions").json()) == (1, [])
