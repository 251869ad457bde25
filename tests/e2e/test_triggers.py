"""Triggers from the API and from live servers, and the tables that they point into."""

import json
import queue
import re
import threading
import time
from urllib.parse import parse_qs, urlsplit

import pytest
from air import DATA_PID
from carousel import Channel, table_sections
from harness import inline, scan, until, validate
from tables import Application, Tdo, changes, multipart, next_of, texts, through_change, through_text, trigger

TDO, HOUR = Tdo(), 3_600_000
both_dialects = pytest.mark.parametrize("dialect", [TDO, Application()], ids=["TDO", "Application"])


class Show:
    """A segment whose event 1 starts a quiz, 2 to 4 ask its questions, and 7 to 9 prepare, suspend and end it."""

    def __init__(self, web, dialect=TDO, path="/quiz"):
        self.web, self.dialect, self.path, self.locator = web, dialect, path, web.host + path
        self.page = web.add("/quiz.html", "<p>Quiz</p>")

    def tpt(self, *more, word="Q", live="", **attributes):
        event = self.dialect.event
        events = [event(1, "exec"), event(7, "prep"), event(8, "susp"), event(9, "kill")]
        events += [event(number, "data", f"{word}{number}") for number in (2, 3, 4)]
        return self.dialect.tpt(self.locator, live, self.dialect.app(self.page, *more, *events), **attributes)

    def amt(self, *activations):
        return self.dialect.amt(self.locator, self.dialect.activation(1, 0, data=False, endTime=HOUR), *activations)

    def publish(self, answer=None):
        self.web.add(self.path, self.tpt() if answer is None else answer)
        return self

    def ask(self, event, at=None):
        when = "" if at is None else f"&t={self.dialect.time(at)}"
        return f"{self.locator}?e={self.dialect.target(event)}{when}"

    def act(self, event):
        return f"{self.locator}?e=1.{event}"

    def clock(self, milliseconds):
        return f"{self.locator}?m={self.dialect.time(milliseconds)}"


@pytest.fixture
def events(gateway):
    return gateway.events()


@both_dialects
def test_triggers_take_an_application_through_its_life(gateway, web, events, dialect):
    show = Show(web, dialect).publish()
    for event, state in [(7, "ready"), (1, "active"), (8, "suspended"), (9, "released")]:
        trigger(gateway, show.act(event))
        change = next_of(events, "tv.app")
        assert change["source"] == "/sources/api"
        assert {"name": "Quiz", "url": show.page, "state": state}.items() <= change["data"].items()
        assert change["data"]["cause"]
    assert web.hits["/quiz"] == 1


@both_dialects
def test_an_event_waits_for_its_table_and_its_time_and_fires_once(gateway, web, events, dialect):
    release = threading.Event()
    show = Show(web, dialect)
    show.publish(lambda request: release.wait() and request.answer(show.tpt()))
    began = time.monotonic()
    for text in [show.clock(10_000), show.act(1), *[show.ask(2, 10_400)] * 3, show.ask(3, 10_600)]:
        trigger(gateway, text)
    release.set()
    seen = through_text(events, "Q2")
    assert time.monotonic() - began >= 0.39
    assert {"carrier": "trigger", "messageid": "1.2", "mediatime": "10.400"}.items() <= seen[-1].items()
    trigger(gateway, show.ask(2, 10_400))
    assert texts(seen + through_text(events, "Q3")) == ["Q2", "Q3"]


def test_the_tv_socket_takes_triggers(gateway, web, events):
    show, tv = Show(web).publish(), gateway.socket("/v1/tv")
    for text in [show.act(1), f"{show.locator}?m=zz", show.ask(2)]:
        tv.send(json.dumps({"trigger": text}))
    first, fault, last = (validate(json.loads(tv.recv(30)), "api.schema.json#/$defs/TvFrame") for _ in range(3))
    assert (first["type"], fault["type"], fault["status"], last["type"]) == ("ack", "error", 400, "ack")
    assert changes(through_text(events, "Q2"), "name") == [("Quiz", "active")]


def test_a_trigger_that_does_not_parse_is_refused_with_the_position(gateway, web):
    def offset(text):
        answer = gateway.http.post("/v1/triggers", json={"trigger": text})
        assert (answer.status_code, answer.headers["content-type"]) == (400, "application/problem+json"), text
        return int(re.search(r"position (\d+)", answer.json()["detail"])[1]) - 1

    head = f"{web.host}/quiz?"
    assert offset("") == 0
    assert offset(head + "m=zz") == len(head + "m=")
    assert offset(head + "s=1&e=x") == len(head + "s=1&e=")
    assert offset(f"{web.host}/a b") == len(f"{web.host}/a")
    for body in [{}, {"trigger": 5}, {"trigger": head + "m=1", "direct": "yes"}]:
        assert gateway.http.post("/v1/triggers", json=body).status_code == 400
    assert not web.hits


def test_unknown_terms_are_ignored(gateway, web, events):
    show = Show(web).publish()
    trigger(gateway, show.act(1) + "&x=1&Z=private")
    assert next_of(events, "tv.app")["data"]["state"] == "active"


def test_only_a_tv_may_send_triggers(gateway, web):
    body = {"trigger": Show(web).publish().clock(0)}
    tokens = [None, gateway.pair("device")["token"], gateway.pair("tv")["token"]]
    assert [gateway.client(one).post("/v1/triggers", json=body).status_code for one in tokens] == [401, 403, 202]


@both_dialects
def test_a_viewer_who_joins_late_gets_the_entries_whose_window_is_open(gateway, web, events, dialect):
    show, at = Show(web, dialect), dialect.activation
    amt = show.amt(at(2, 1000, endTime=2000), at(3, 4000, endTime=90_000), at(4, 5300))
    show.publish(multipart(show.tpt(), amt))
    trigger(gateway, show.clock(5000))
    seen = through_text(events, "Q4")
    assert (changes(seen, "name"), texts(seen)) == ([("Quiz", "active")], ["Q3", "Q4"])


def test_coming_segments_and_content_items_are_fetched_ahead(gateway, web, events):
    show, coming = Show(web), Show(web, path="/news")
    coming.publish(coming.tpt(word="N"))
    item = f"<ContentItem><URL>{web.add('/logo.png', b'logo')}</URL></ContentItem>"
    show.publish(multipart(show.tpt(item), f"<UrlList><TptUrl>http://{coming.locator}</TptUrl></UrlList>"))
    trigger(gateway, show.clock(0))
    until(lambda: web.hits["/news"] and web.hits["/logo.png"])
    trigger(gateway, coming.act(1))
    trigger(gateway, coming.ask(2))
    through_text(events, "N2")
    assert (web.hits["/news"], web.hits["/logo.png"]) == (1, 1)


def test_a_new_version_applies_without_firing_anything_again(gateway, web, events):
    show = Show(web)
    show.publish(multipart(show.tpt(version=5), show.amt(TDO.activation(2, 0, endTime=HOUR))))
    trigger(gateway, show.clock(1000))
    through_text(events, "Q2")
    show.publish(
        multipart(
            show.tpt(word="R", version=4),
            show.amt(TDO.activation(2, 0, endTime=HOUR), TDO.activation(3, 500, endTime=HOUR)),
        )
    )
    trigger(gateway, f"{show.locator}?v=4")
    seen = through_text(events, "R3")
    assert (texts(seen), changes(seen), web.hits["/quiz"]) == (["R3"], [], 2)


class AnyQuery(dict):
    """Routes that ignore the query."""

    def get(self, path):
        return super().get(urlsplit(path).path)


def follow_live(gateway, web, answer, **attributes):
    web.routes = AnyQuery(web.routes)
    show = Show(web)
    period = "".join(f' {name}="{value}"' for name, value in attributes.items())
    live = f'<LiveTrigger URL="{web.add("/live", lambda request: answer(request, show))}"{period}/>'
    show.publish(multipart(show.tpt(live=live), show.amt()))
    trigger(gateway, show.clock(0x10000))


def test_a_live_server_is_polled_with_the_media_time(gateway, web, events):
    asked = []

    def answer(request, show):
        asked.append(int(parse_qs(urlsplit(request.path).query)["mt"][0], 16))
        due = [show.ask(2, 0x10000), show.ask(3, 0x10000), show.ask(4, 0x10001)]
        request.answer("\r\n".join(due[: len(asked) + 1]), ATSC_Delivery_Mode="ShortPolling 1")

    follow_live(gateway, web, answer, pollPeriod=1)
    assert texts(through_text(events, "Q4")) == ["Q2", "Q3", "Q4"]
    assert 0x10000 <= asked[0] < 0x10000 + 30_000
    assert asked[1] - asked[0] >= 900


def test_a_long_poll_is_made_again_after_each_answer(gateway, web, events):
    due = queue.Queue()

    def answer(request, show):
        request.answer(show.ask(due.get()), ATSC_Delivery_Mode="LongPolling")

    follow_live(gateway, web, answer)
    for event in (2, 3, 4):
        due.put(event)
        assert texts([next_of(events, "tv.message")]) == [f"Q{event}"]


def test_streamed_triggers_fire_while_the_answer_is_open(gateway, web, events):
    due, opened = queue.Queue(), []

    def answer(request, show):
        opened.append(request.path)
        request.answer("not?a=trigger&m=zz\n", ATSC_Delivery_Mode="Streaming")
        while event := due.get():
            for byte in f"{show.ask(event)}\n".encode():
                request.wfile.write(bytes([byte]))

    follow_live(gateway, web, answer)
    for event in (2, 3, 4):
        due.put(event)
        through_text(events, f"Q{event}")
    assert len(opened) == 1
    due.put(None)


FAULTS = {
    "missing": lambda show: lambda request: request.answer(status=404),
    "broken": lambda show: show.tpt(word="X", version=2)[:-20],
    "oversize": lambda show: show.tpt(f"<!--{' ' * 2**20}-->", word="X", version=2),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_table_is_reported_and_retried_and_the_last_good_one_stays(gateway, web, events, fault):
    show = Show(web).publish()
    trigger(gateway, show.clock(0))
    trigger(gateway, show.act(1))
    through_change(events, "Quiz", "active", "name")
    before = gateway.log()
    show.publish(FAULTS[fault](show))
    trigger(gateway, f"{show.locator}?v=2")
    until(lambda: "/quiz" in gateway.log().removeprefix(before))
    trigger(gateway, show.ask(2))
    assert texts([next_of(events, "tv.message")]) == ["Q2"]
    show.publish(multipart(show.tpt(word="R", version=2), show.amt(TDO.activation(3, 0, endTime=HOUR))))
    assert texts([next_of(events, "tv.message")]) == ["R3"]
    assert web.hits["/quiz"] < 8


def test_a_trigger_outwaits_a_table_that_is_missing_at_first(gateway, web, events):
    show = Show(web)
    trigger(gateway, show.act(1))
    until(lambda: "/quiz" in gateway.log())
    show.publish()
    through_change(events, "Quiz", "active", "name")


def test_offline_no_table_is_fetched_from_a_host_that_is_not_allowed(serve, web):
    gateway = serve("--offline")
    trigger(gateway, Show(web).publish().act(1))
    until(lambda: "/quiz" in gateway.log())
    assert not web.hits


def test_a_table_is_read_in_its_declared_encoding_with_any_prefix(gateway, web, events):
    show = Show(web, Application())
    table = re.sub("<(/?)", r"<\1p:", show.tpt(word="問")).replace("<p:TPT", '<p:TPT xmlns:p="urn:example"')
    show.publish(f'<?xml version="1.0" encoding="Shift_JIS"?>{table}'.encode("shift_jis"))
    trigger(gateway, show.act(1))
    trigger(gateway, show.ask(2))
    assert texts([next_of(events, "tv.message")]) == ["問2"]


def test_entities_are_never_expanded(gateway, web, events):
    show = Show(web, Application())
    show.publish('<!DOCTYPE TPT [<!ENTITY word "expanded">]>' + show.tpt().replace("Q2", "&word;"))
    trigger(gateway, show.ask(2))
    assert "expanded" not in next_of(events, "tv.message")["data"].get("text", "")


def test_an_event_that_the_table_lacks_is_passed_on_with_a_reason(gateway, web, events):
    trigger(gateway, Show(web).publish().act(55))
    message = next_of(events, "tv.message")
    assert (message["reason"], message["carrier"], message["messageid"]) == ("unknown_event", "trigger", "1.55")


@pytest.mark.parametrize(
    ("dialect", "for_tv", "for_devices"),
    [(TDO, 1, 2), (Application(), "HDTV", "external-1")],
    ids=["TDO", "Application"],
)
def test_each_role_gets_the_events_that_are_meant_for_it(gateway, web, events, dialect, for_tv, for_devices):
    show = Show(web, dialect)
    aimed = [(5, "tv", for_tv), (6, "devices", for_devices)]
    show.publish(show.tpt(*(dialect.event(number, "data", text, destination=to) for number, text, to in aimed)))
    tv, phone = (gateway.events(token=gateway.pair(role)["token"]) for role in ("tv", "device"))
    for text in [show.act(1), show.ask(5), show.ask(6), show.ask(2)]:
        trigger(gateway, text)
    assert texts(through_text(tv, "Q2")) == ["tv", "Q2"]
    assert texts(through_text(phone, "Q2")) == ["devices", "Q2"]
    messages = [event for event in through_text(events, "Q2") if event["type"] == "tv.message"]
    assert [message.get("destination") for message in messages] == ["tv", "devices", None]


@both_dialects
def test_an_em_in_an_event_is_converted(gateway, web, events, dialect):
    show = Show(web, dialect)
    show.publish(show.tpt(dialect.event(5, "data", json.dumps(inline("question", number=1)))))
    for text in [show.act(1), show.ask(5), show.ask(2)]:
        trigger(gateway, text)
    seen = through_text(events, "Q2")
    [sem] = [event for event in seen if event["type"] == "tv.sem"]
    assert (sem["carrier"], sem["messageid"], sem["data"]) == ("trigger", "1.5", {"event": "question", "number": 1})
    assert texts(seen) == ["Q2"]


def test_direct_execution_starts_the_locator_and_hands_it_every_trigger(gateway, web, events):
    locator = f"{web.host}/game"
    sent = [f"{locator}?m=3e8&c=round1", f"{locator}?m=7d0&c=round2"]
    for text in sent:
        trigger(gateway, text, direct=True)
    seen = through_text(events, sent[1])
    assert changes(seen, "url") == [(f"http://{locator}", "active")]
    [(app, _)] = changes(seen)
    messages = [(one["app"], one["contentid"], one["data"]["text"]) for one in seen if one["type"] == "tv.message"]
    assert messages == [(app, "round1", sent[0]), (app, "round2", sent[1])]
    assert not web.hits


def test_tables_in_the_broadcast_need_no_server(serve, web):
    show, channel = Show(web), Channel(web)
    sections = table_sections(show.tpt() + show.amt(TDO.activation(2, 1000, endTime=HOUR)))
    channel.air.twice(DATA_PID, *reversed(sections)).mark("sent")
    channel.send()
    gateway = serve("--offline", "--allow-host", web.host, "--source", f"air={channel.url}")
    events = gateway.events("after=0")
    through_text(events, "sent")
    trigger(gateway, show.clock(2000), source="air")
    assert changes(through_text(events, "Q2"), "name") == [("Quiz", "active")]
    assert not web.hits["/quiz"]


def test_real_captions_are_counted_and_hold_no_trigger(corpus):
    for name, expected in json.loads((corpus / "atsc/expected.json").read_text())["files"].items():
        if "services" in expected:
            events, summary = scan(corpus / "atsc" / name)
            counts = ", ".join(f"service {one['service']}: {one['blocks']}" for one in expected["services"])
            assert f"caption blocks: {counts}" in summary
            assert [event for event in events if event["type"] in ("tv.app", "tv.message", "tv.sem")] == []
