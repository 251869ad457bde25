import json

import pytest
from carousel import Broadcast, entity, module, xml_ait, xml_entry
from edges import MIB, Caller, after, lasting, scanned
from harness import PATIENCE, until
from tables import Tdo, changes, next_of, trigger

TDO = Tdo()


def tables(web, size=0):
    return TDO.tpt(f"{web.host}/quiz", TDO.app("http://tv.test/", TDO.event(1, "data", "Q1"))).ljust(size)


def test_a_triggers_length(gateway, web):
    for size, status in [(2048, 202), (2049, 400)]:
        text = f"{web.host}/quiz?e=1.1&x=".ljust(size, "a")
        assert gateway.http.post("/v1/triggers", json={"trigger": text}).status_code == status


@pytest.mark.parametrize("past", [0, 1])
def test_the_size_of_tables(gateway, web, past):
    events, _ = gateway.events(), web.add("/quiz", tables(web, MIB + past))
    trigger(gateway, f"{web.host}/quiz?e=1.1.1")
    if past:
        until(lambda: web.hits["/quiz"] >= 2 and "1 MiB" in gateway.log())
        web.add("/quiz", tables(web))
    assert next_of(events, "tv.message")["data"]["text"] == "Q1"
    assert (web.hits["/quiz"] > 1) == past


@pytest.mark.waits
@pytest.mark.parametrize("seconds", [9, 12])
def test_the_wait_for_tables(gateway, web, seconds):
    def answer(request):
        after(seconds if web.hits["/quiz"] == 1 else 0, tables(web))(request)

    events, _ = gateway.events(), web.add("/quiz", answer)
    trigger(gateway, f"{web.host}/quiz?e=1.1.1")
    with lasting(min(seconds, 11)):
        assert next_of(events, "tv.message")["data"]["text"] == "Q1"
    assert web.hits["/quiz"] == (1 if seconds < 10 else 2)


@pytest.mark.waits
def test_triggers_that_wait_for_their_table(gateway, web):
    events, owner = gateway.socket("/v1/events?type=tv.message", max_queue=None), Caller(gateway.listen, gateway.token)
    for number in range(257):
        assert owner("POST /v1/triggers", {"trigger": f"{web.host}/quiz?e=1.{number + 1}"}) == 202
    with lasting(30):
        oldest = json.loads(events.recv(5))
        assert (oldest["reason"], oldest["data"]["text"]) == ("table_unavailable", f"{web.host}/quiz?e=1.1")
        second = json.loads(events.recv(PATIENCE + 5))
    rest = [second, *(json.loads(events.recv(PATIENCE)) for _ in range(255))]
    assert {event["reason"] for event in rest} == {"table_unavailable"}


def test_applications_of_a_source(gateway, web):
    apps = (TDO.app("http://tv.test/", TDO.event(1, "prep"), number=number) for number in range(1, 258))
    web.add("/quiz", TDO.tpt(f"{web.host}/quiz", *apps))
    events, owner = gateway.events("type=tv.message"), Caller(gateway.listen, gateway.token)
    trigger(gateway, f"{web.host}/quiz?e=1.1")
    until(lambda: owner("GET /v1/apps") and owner.json())
    for target in [*(f"{number}.1" for number in range(2, 258)), "1.9"]:
        assert owner("POST /v1/triggers", {"trigger": f"{web.host}/quiz?e={target}"}) == 202
    assert events.next()["reason"] == "unknown_event"
    assert owner("GET /v1/apps") and len(owner.json()) == 256


@pytest.mark.parametrize("past", [0, 1])
def test_a_carousel_module_after_inflating(past):
    def files(filling):
        ait = xml_ait(xml_entry(1, "http://tv.test/")).encode()
        return entity({"app.ait": ("application/X-arib-ait+xml", ait), "fill": ("text/plain", bytes(filling))})

    full = module(files(4 * MIB + past - len(files(0))), compressed=True)
    assert changes(scanned(Broadcast().carousel(modules={0: full}).take())[0]) == [[("7.1", "active")], []][past]


def test_a_content_item(gateway, web):
    sizes = {"edge": 4 * MIB, "past": 4 * MIB + 1}
    items = (f"<ContentItem><URL>{web.add(f'/{name}', bytes(size))}</URL></ContentItem>" for name, size in sizes.items())
    web.add("/quiz", TDO.tpt(f"{web.host}/quiz", TDO.app("http://tv.test/", *items, TDO.event(1, "exec"))))
    events = gateway.events()
    trigger(gateway, f"{web.host}/quiz?e=1.1")
    path = next_of(events, "tv.app")["data"]["content"] + web.host
    until(lambda: len(gateway.http.get(f"{path}/edge").content) == 4 * MIB and "4 MiB" in gateway.log())
    assert gateway.http.get(f"{path}/past").is_error
