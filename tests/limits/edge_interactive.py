import json
import time
from itertools import pairwise
from types import SimpleNamespace

import pytest
from carousel import Broadcast, entity, module, xml_ait, xml_entry
from edges import KIB, MIB, Caller, after, lasting, scanned
from harness import PATIENCE, until
from tables import Tdo, changes, next_of, trigger

TDO = Tdo()


def tables(web, size=0, **more):
    return TDO.tpt(f"{web.host}/quiz", TDO.app("http://tv.test/", TDO.event(1, "data", "Q1")), **more).ljust(size)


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


def with_an_ait(size):
    def files(filling):
        ait = xml_ait(xml_entry(1, "http://tv.test/")).encode()
        return entity({"app.ait": ("application/X-arib-ait+xml", ait), "fill": ("text/plain", bytes(filling))})

    return files(size - len(files(0)))


@pytest.mark.parametrize("past", [0, 1])
def test_a_carousel_module_after_inflating(past):
    full = module(with_an_ait(4 * MIB + past), compressed=True)
    assert changes(scanned(Broadcast().carousel(modules={0: full}).take())[0]) == [[("7.1", "active")], []][past]


def fetched_ahead(gateway, web, sizes):
    """Gives the path under which the items are served."""
    urls = (web.add(f"/{name}", bytes(size)) for name, size in sizes.items())
    items = (f"<ContentItem><URL>{url}</URL></ContentItem>" for url in urls)
    web.add("/quiz", TDO.tpt(f"{web.host}/quiz", TDO.app("http://tv.test/", *items, TDO.event(1, "exec"))))
    events = gateway.events()
    trigger(gateway, f"{web.host}/quiz?e=1.1")
    return next_of(events, "tv.app")["data"]["content"] + web.host


def test_a_content_item(gateway, web):
    sizes = {"edge": 4 * MIB, "past": 4 * MIB + 1}
    path = fetched_ahead(gateway, web, sizes)
    until(lambda: len(gateway.http.get(f"{path}/edge").content) == 4 * MIB and "4 MiB" in gateway.log())
    assert gateway.http.get(f"{path}/past").is_error


@pytest.mark.parametrize(("fitting", "size"), [(256, 1), (4, 4 * MIB - KIB)], ids=["count", "bytes"])
def test_content_items(gateway, web, fitting, size):
    path = fetched_ahead(gateway, web, dict.fromkeys(range(fitting + 1), size))
    until(lambda: len(web.hits) > fitting)
    time.sleep(2)
    anyone = Caller(gateway.listen)
    assert [anyone(f"GET {path}/{number}") for number in range(fitting + 1)].count(200) == fitting


def test_segments_remembered(gateway, web):
    events = gateway.events("type=tv.message")

    def visit(*numbers):
        for number in numbers:
            # A table that does not say how long it holds is fetched again anyway.
            web.add(f"/{number}", tables(web, expireDate="2100-01-01T00:00:00Z").replace("/quiz", f"/{number}"))
            trigger(gateway, f"{web.host}/{number}?e=1.1.1")
            assert events.next()["data"]["text"] == "Q1"

    visit(*range(16), *range(16))
    assert set(web.hits.values()) == {1}
    visit(16, 0)
    assert web.hits["/0"] == 2


@pytest.mark.waits
def test_time_between_fetches_of_tables(gateway, web):
    asked = []
    web.add("/quiz", lambda request: (asked.append(time.monotonic()), request.answer(status=503)))
    trigger(gateway, f"{web.host}/quiz?m=0")
    until(lambda: len(asked) == 8, 140)
    assert [b - a for a, b in pairwise(asked)] == pytest.approx([1, 2, 4, 8, 16, 32, 60], abs=0.5)


def test_a_live_trigger_servers_silence(skip_ahead, gateway, web):
    def asked():
        # A request wakes the gateway, which then sees the new time.
        Caller(gateway.listen)("GET /healthz")
        time.sleep(1.5)
        return sum(count for path, count in web.hits.items() if path.startswith("/live"))

    quiz = TDO.tpt(f"{web.host}/quiz", f'<LiveTrigger URL="http://{web.host}/live"/>')
    web.routes = SimpleNamespace(get=lambda path: quiz if path == "/quiz" else web.hang)
    trigger(gateway, f"{web.host}/quiz?m=0")
    until(asked)
    for seconds, count in [(290, 1), (301, 2)]:
        skip_ahead(seconds)
        assert asked() == count


def test_an_aits_size_and_applications(gateway, web):
    def start(size, count):
        """Only the last starts by itself. Where none does, the first is started."""
        others = (xml_entry(number, "http://tv.test/", control="PRESENT") for number in range(1, count))
        ait = xml_ait(*others, xml_entry(count, "http://tv.test/")).ljust(size)
        return gateway.http.post("/v1/apps", json={"ait_uri": web.add("/a.ait", ait)})

    assert "1 MiB" in start(MIB + 1, 1).text
    events = gateway.events("type=tv.app")
    for count, app in [(256, "7.256"), (257, "7.1")]:
        assert start(MIB, count).is_success
        assert events.through(lambda event: event["data"]["state"] == "active")[-1]["data"]["app"] == app


@pytest.mark.parametrize("past", [0, 1])
def test_a_carousel_module_before_inflating(past):
    full = module(with_an_ait(4 * MIB + past))
    assert changes(scanned(Broadcast().carousel(modules={0: full}).take())[0]) == [[("7.1", "active")], []][past]
