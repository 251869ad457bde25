import json
import os
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
from broker import certify
from carousel import Broadcast, entry
from harness import PATIENCE, inline, semcast, until
from jetstream import either_server, three_nodes
from robot import Robot
from tables import changes
from traffic import Device, Sender, check
from tuner import Tuner
from websockets.exceptions import ConnectionClosed


@pytest.fixture
def server(nats):
    return nats()


@pytest.fixture
def two(serve, server):
    return [serve("--offline", "--nats", server.url) for _ in range(2)]


def summary(events):
    return [(event["type"], event.get("subject") or event["data"].get("state")) for event in events]


def test_a_device_pairs_on_one_resumes_on_another_and_is_revoked_on_both(two):
    a, b = two
    code = a.http.post("/v1/pairing-codes", json={}).json()["code"]
    with ThreadPoolExecutor() as pool:
        tries = list(pool.map(lambda one: one.client(None).post("/v1/pair", json={"code": code, "name": "x"}), two * 3))
    assert sorted(one.status_code for one in tries) == [200] + [401] * 5
    phone = next(one.json() for one in tries if one.is_success)
    assert len({one.client(phone["token"]).get("/v1/me").json()["gateway"] for one in two}) == 1

    at_a = a.events(token=phone["token"])
    first, second = b.send(inline("first")), a.send(inline("second"))
    assert at_a.take(2) == [first, second] and b.devices()[0]["connected"]
    at_b = b.events(f"after={first['sequence']}", phone["token"])
    assert at_b.next()["id"] == second["id"]

    assert b.http.delete(f"/v1/devices/{phone['id']}").status_code == 204
    for listener in [at_a, at_b]:
        with pytest.raises(ConnectionClosed) as closed:
            listener.next()
        assert closed.value.rcvd.code == 4401
    assert a.http.patch(f"/v1/devices/{phone['id']}", json={"name": "back"}).status_code == 404
    assert [one.client(phone["token"]).get("/v1/now").status_code for one in two] == [401, 401]


def test_delays_filters_and_replies_cross_gateways(two):
    a, b = two
    phone, tv = a.pair(name="sofa"), b.socket("/v1/tv", a.pair("tv")["token"])
    changes = [(a, {"delay_ms": 1000}), (b, {"filter": {"subject": ["goal"]}})]
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda one: one[0].http.patch(f"/v1/devices/{phone['id']}", json=one[1]), changes))
    assert a.devices()[0] == b.devices()[0]
    listener = b.events(token=phone["token"])
    _, goal = a.send(inline("foul")), a.send(inline("goal"))
    assert listener.next() == goal
    assert datetime.now(UTC) - datetime.fromisoformat(goal["time"]) >= timedelta(seconds=0.99)
    assert a.client(phone["token"]).post("/v1/replies", json={"data": "hi"}).json() == {"receivers": 1}
    assert json.loads(tv.recv(PATIENCE)) == {"type": "reply", "device": phone["id"], "name": "sofa", "data": "hi"}


def test_two_gateways_on_one_source_give_each_event_once(serve, server, web):
    tuner = Tuner(web)
    options = ["--offline", "--nats", server.url, "--source", f"air={tuner.url}"]
    a, b = serve(*options), serve(*options)
    listener, twins = b.events("after=0"), lambda *all: sum(one.metric("semcast_twin_events_total") for one in all)
    until(lambda: twins(a, b) == 2)
    tuner.messages += [inline(n=number) for number in range(20)]
    until(lambda: twins(a, b) == 22)
    assert a.http.patch("/v1/sources/air", json={"delay_ms": 50}).is_success
    until(lambda: b.http.get("/v1/sources").json()[0]["delay_ms"] == 50)
    a.kill()
    tuner.messages.append(inline("alone"))
    events = listener.through(lambda event: event.get("subject") == "alone")
    a.start()
    until(lambda: twins(a) >= 2)
    assert a.http.get("/v1/sources").json()[0]["delay_ms"] == 50
    tuner.messages.append(inline("last"))
    assert summary(events[:2]) == [("tv.source", "up"), ("tv.programme", None)]
    assert [event["data"].get("n") for event in events[2:-1]] == list(range(20))
    assert listener.next()["subject"] == "last"


def test_breaks_and_messages_that_rightly_repeat_are_neither_doubled_nor_lost(serve, server, tmp_path):
    advert = "#EXT-X-CUE-OUT:0.2\n#EXTINF:0.2,\na.ts\n#EXT-X-CUE-IN\n#EXTINF:0.2,\na.ts\n"
    (tmp_path / "a.m3u8").write_text(
        f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:0.2,\na.ts\n{advert * 2}#EXT-X-ENDLIST\n"
    )
    (tmp_path / "a.ts").write_bytes((b"\x47\x1f\xff\x10" + b"\xff" * 184) * 10)
    (tmp_path / "b.jsonl").write_text(f"{json.dumps({'private_data': inline()})}\n" * 3)
    options = ["--offline", "--source", f"a={tmp_path / 'a.m3u8'}", "--source", f"b={tmp_path / 'b.jsonl'}"]

    def played(gateway, source):
        listener = gateway.events(f"after=0&source={source}")
        return summary(listener.through(lambda event: event["data"].get("state") == "down"))

    alone, *both = serve(*options), *(serve(*options, "--nats", server.url) for _ in range(2))
    expected = [played(alone, source) for source in "ab"]
    assert expected[0].count(("tv.break", "start")) == 2 and expected[1].count(("tv.sem", "goal")) == 3
    count = sum(map(len, expected))
    until(lambda: sum(one.metric("semcast_twin_events_total") for one in both) == count)
    assert [played(both[1], source) for source in "ab"] == expected
    assert int(both[0].send("end")["sequence"]) == count + 1


def test_an_event_that_waited_for_nats_says_that_it_is_late(serve, server, web):
    tuner = Tuner(web)
    gateway = serve("--offline", "--nats", server.url, "--source", tuner.url)
    listener = gateway.events("after=0")
    listener.through(lambda event: event["type"] == "tv.programme")
    server.stop()
    tuner.messages.append(inline())
    time.sleep(7)
    server.start()
    goal = listener.through(lambda event: event["type"] == "tv.sem")[-1]
    assert goal["replayed"] and float(goal["late"]) > 5


def test_an_application_ends_only_with_the_last_gateway_that_follows_its_source(two, web):
    aired = Broadcast().ait(entry(1, f"http://{web.host}/")).take()

    def stream(request):
        request.answer(aired)
        while not web.ending.wait(0.1):
            request.wfile.write(Broadcast().pcr(1.2).take())

    listener = two[0].events()
    for gateway in two:
        gateway.http.post("/v1/sources", json={"name": "tuner", "input": web.add("/", stream)}).raise_for_status()
        until(lambda gateway=gateway: gateway.http.get("/v1/apps").json())
    for gateway, expected in zip(two, ["active", "released"], strict=True):
        gateway.http.delete("/v1/sources/tuner").raise_for_status()
        marker = gateway.send(inline("marker"))
        assert changes(listener.through(lambda event, marker=marker: event == marker)) == [("7.1", expected)]


def test_one_gateway_dials_a_device_and_another_takes_over(two, tmp_path):
    (a, b), robot = two, Robot(tmp_path / "secret")
    try:
        assert a.http.post("/v1/devices", json={"url": robot.url}).json()["connected"]
        assert b.send(inline("one")) == robot.next() and b.devices()[0]["connected"]
        assert "link to a device" not in b.log()
        a.kill()
        assert b.send(inline("two"))["id"] == robot.next()["id"]
    finally:
        robot.close()


def test_a_login_works_over_tls_and_is_never_shown(serve, nats, tmp_path):
    certify(tmp_path, "IP:127.0.0.1")
    tls = ["--tls", "--tlscert", tmp_path / "server.pem", "--tlskey", tmp_path / "server.key"]
    server = nats("--user", "hub", "--pass", "s3cret/1", *tls)
    (tmp_path / "a.toml").write_text('[nats]\nca_file = "ca.pem"\nname = "north"')
    url, config = f"tls://hub:s3cret%2F1@127.0.0.1:{server.port}", ["--config", tmp_path / "a.toml"]
    gateway = serve(*config, "--nats", url)
    phone, said = gateway.pair(), gateway.log()
    gateway.send("x")
    assert server.stream("north_events")["state"]["messages"] == 1
    assert all(phone["token"].encode() not in one.read_bytes() for one in server.folder.rglob("*.blk"))
    for options, wrong, status, cause in [
        (config, url.replace("%2F1", ""), 1, "authorization violation"),
        (config, url.replace("%2F", "/"), 2, "%XX"),
        ([], url, 1, "certificate"),
    ]:
        usual = ["--listen", "127.0.0.1:0", "--no-discovery", "--data-dir", tmp_path / "x"]
        done = semcast("serve", *usual, *options, env={"SEMCAST_NATS": wrong, "SEMCAST_LOG": "trace"})
        assert (done.returncode, cause in done.stderr) == (status, True), done.stderr
        said += done.stderr
    assert "s3cret" not in said + semcast("serve", "--help", env={"SEMCAST_NATS": url}).stdout


@either_server
def test_a_node_and_a_gateway_die_under_load(serve, nats):
    nodes = three_nodes(nats)
    # Each knows one server, and learns of the others from it.
    gateways = [serve("--offline", "--nats", node.url) for node in nodes]
    tv, phone = gateways[0].pair("tv")["token"], gateways[1].pair()
    turns = [gateways[first:] + gateways[:first] for first in range(3)]
    senders = [Sender(order, tv, name) for order, name in zip(turns, "abc", strict=True)]
    devices = [Device(order, phone["token"]) for order in turns]
    try:
        for turn in range(int(os.environ.get("SEMCAST_ROUNDS", "1"))):
            for sender in senders:
                sender.goes_on(200)
            leader = until(lambda: next((node for node in nodes if node.leads()), None))
            # Another gateway than the one that loses its server.
            victim, killed_at = gateways[(nodes.index(leader) + 1) % 3], time.monotonic()
            leader.kill()
            victim.kill()
            for sender in senders:
                sender.goes_on(8)
            print(f"round {turn}: all senders are served again after {time.monotonic() - killed_at:.1f} s")
            leader.start()
            victim.start()
            until(lambda node=leader: node.stream().get("state", {}).get("last_seq", 0) >= int(devices[0].cursor), 90)
    finally:
        for sender in senders:
            sender.close()
    last = gateways[0].send("end")
    devices.append(Device([victim], phone["token"]))
    for device in devices:
        device.has(last).close()
        check(device, senders)
        assert (device.gaps, device.events) == ([], devices[0].events)
    print(
        sum(len(one.acknowledged) for one in senders),
        "acknowledged,",
        sum(len(one.refused) for one in senders),
        "refused",
    )
    assert victim.http.delete(f"/v1/devices/{phone['id']}").status_code == 204
    until(lambda: all(one.client(phone["token"]).get("/v1/now").status_code == 401 for one in gateways))
