"""The gateway as a Hybridcast Connect companion, to a TV that is given by its URL."""

import json
import select
import socket

import pytest
from carousel import ORG, xml_ait, xml_entry
from harness import inline, internal, until
from hybridcast import NO_BROADCAST, Tv, approve, description, on_air, resource, roles
from tables import next_of

SCRIPT = 'get_data = function (EM) { return {event: ["foul", "goal"][EM.index - 1]}; };'


@pytest.fixture
def tv(web):
    tv = Tv(web)
    yield tv
    web.ending.set()
    tv.server.shutdown()


def following(gateway):
    return roles(gateway)["companion"]["following"]


def test_a_tvs_text_becomes_events_and_replies_reach_it_across_a_reconnection(serve, web, tv):
    gateway = serve("--offline", "--allow-host", web.host, "--hybridcast-tv", tv.url)
    listener = gateway.events("after=0&type=tv.sem,tv.message")
    tv.accept()
    tv.socket.send("not a frame")
    em = internal(web.add("/show.js", SCRIPT), index=2)
    for text in [json.dumps(em), "x" * 70_000, "こんにちは", '{"private_data_base64": "/wA=", "messageid": "3"}']:
        tv.say(text)
    goal, words, binary = listener.take(3)
    assert (goal["subject"], goal["carrier"], goal["source"]) == ("goal", "hybridcast", "/sources/hybridcast")
    assert (words["data"]["text"], binary["data"]["base64"], binary["messageid"]) == ("こんにちは", "/wA=", "3")
    assert gateway.metric("semcast_limits_met_total", limit="hybridcast_text") == 1

    tv.socket.close()
    tv.accept()
    phone = gateway.pair()
    assert gateway.client(phone["token"]).post("/v1/replies", json={"data": "cheer"}).json() == {"receivers": 1}
    reply = json.loads(tv.frame()["message"]["sendTextToHostDevice"]["text"])
    assert reply == {"type": "reply", "device": phone["id"], "name": "phone", "data": "cheer"}
    assert following(gateway)["tv"]["name"] == "居間のテレビ"


def test_the_channel_and_the_offered_page_are_followed(serve, tv):
    gateway = serve("--offline", "--hybridcast-tv", tv.offer())
    listener, channel = gateway.events("after=0"), resource(32736, 32737, 1024)
    tv.accept()
    listed = {"logical_channel_number": "011", "resource": channel, "broadcast_channel_name": "総合"}
    tv.answer("channels?media=ALL", {"media": [{"type": "TD", "channels": [listed]}]})
    tv.show(channel)
    told = next_of(listener, "tv.programme")
    assert (told["networkid"], told["streamid"], told["service"], told["data"]["title"]) == (32736, 32737, 1024, "総合")
    tv.show(NO_BROADCAST)
    assert listener.next()["data"] == {"state": "up", "reason": "off_air"}

    for url in ["javascript:alert(1)", "http://tv.test/quiz", "http://tv.test/quiz", ""]:
        tv.set_url(url)
    apps = [(event["data"]["url"], event["data"]["state"], event["destination"]) for event in listener.take(2)]
    assert apps == [("http://tv.test/quiz", state, "devices") for state in ["active", "released"]]

    tv.answer("hybridcast?mode=tune", {}, 503, "Hybridcast Disabled")
    assert "the TV refuses: 503 Hybridcast Disabled" in gateway.run("hybridcast", "tune", "11").stderr
    assert 'lists no channel "12"' in gateway.run("hybridcast", "tune", "12").stderr


@pytest.fixture
def neighbour():
    with socket.create_server(("127.0.0.2", 0)) as listener:
        yield listener


def test_what_a_tv_says_leads_to_no_other_host_and_is_bounded(serve, web, tv, neighbour):
    # Not even to one that the owner has opened for definitions.
    other = f"127.0.0.2:{neighbour.getsockname()[1]}"
    gateway = serve("--offline", "--hybridcast-companion", "--allow-host", other)

    def refusal(url=tv.url):
        answer = gateway.http.put("/v1/hybridcast/tv", json={"tv": url})
        assert answer.status_code == 502
        return answer.json()["detail"]

    tv.offer(socket=f"ws://{other}/elsewhere")
    assert "points at another host" in refusal()
    tv.offer(control=f"http://{other}/elsewhere")
    assert "points at another host" in refusal()
    tv.describe(apps=f"http://{other}/elsewhere")
    assert "points at another host" in refusal()
    moved = web.add("/moved", lambda request: request.answer(status=302, Location=f"http://{other}/elsewhere"))
    assert "redirects to another host" in refusal(moved)
    assert select.select([neighbour], [], [], 0)[0] == []
    assert "over the limit" in refusal(web.add("/large", "<root>" + " " * (2 << 20)))
    assert "nested deeper" in refusal(web.add("/deep", "<root>" * 999))
    assert "no DIAL document" in refusal(web.add("/page", "<html></html>"))
    assert following(gateway) is None
    assert "discovery is off" in gateway.run("hybridcast", "follow", "Living room").stderr


def test_the_companion_tunes_the_receiver_and_starts_an_application_on_it(serve, web):
    channels = {"one": (32736, 32736, 1024), "two": (4, 16625, 101)}
    sources = [f"--source={name}={on_air(web, f'/{name}', *ids).url}" for name, ids in channels.items()]
    receiver = serve("--offline", "--allow-host", web.host, "--hybridcast-receiver", *sources)
    companion = serve("--offline", "--hybridcast-companion")
    assert "has to approve its address" in companion.run("hybridcast", "follow", description(receiver)).stdout
    approve(receiver)
    companion.restart()
    programmes = companion.events("after=0&type=tv.programme")
    programmes.through(lambda event: event["service"] == 1024)

    until(lambda: len(companion.http.get("/v1/hybridcast/channels").json()) == 2)
    assert companion.run("hybridcast", "tune", "TWO").returncode == 0
    assert programmes.next()["data"]["title"] == following(companion)["channel"]["name"] == "two"
    assert "the TV says: Tuning Failed" in companion.run("hybridcast", "tune", "4.1.999").stderr
    ait = web.add("/ait", xml_ait(xml_entry(1, "http://tv.test/")))
    assert companion.run("hybridcast", "start", ait, "--org-id", ORG, "--app-id", 1).returncode == 0
    assert [(app["source"], app["state"]) for app in receiver.http.get("/v1/apps").json()] == [("two", "active")]

    assert companion.run("hybridcast", "forget").returncode == 0
    until(lambda: roles(receiver)["receiver"]["apps"][0]["connections"] == 0)
    companion.restart()
    assert following(companion) is None


def test_gateways_that_follow_each_other_relay_an_event_once(serve):
    left, right = (approve(serve("--offline", "--hybridcast-receiver", "--hybridcast-companion")) for _ in range(2))
    assert "own receiver" in left.run("hybridcast", "follow", description(left)).stderr
    for one, other in [(left, right), (right, left)]:
        assert one.http.put("/v1/hybridcast/tv", json={"tv": description(other)}).json()["connected"]
    at_left, at_right = left.events("type=tv.sem"), right.events("type=tv.sem")
    goal = left.send(inline("goal", player="小川 花子"))
    relayed = at_right.next()
    assert (relayed["data"], relayed["messageid"], relayed["carrier"]) == (goal["data"], goal["id"], "hybridcast")
    right.send(inline("whistle"))
    assert [event["subject"] for event in at_left.take(2)] == ["goal", "whistle"]
