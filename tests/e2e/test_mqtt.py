"""The MQTT outlet, against real Mosquitto."""

import contextlib
import json
import re
import signal
import sqlite3
import time
from urllib.parse import quote

import pytest
from harness import PATIENCE, event_of, inline, until
from outlets import config, disclosed, health, reaches
from tuner import TITLE, Tuner

pytest_plugins = ["broker"]

EVENTS = "semcast/+/events/#"
FILM_SUBJECTS = {"chapter", "intro", "recap", "credits", "preview", "wind"}
USER, PASSWORD = "tv", "p@ss:w/rd-kinuta"
DEFINITION = 'var subjects = ["foul", "goal"]; get_data = function (EM) { return {event: subjects[EM.index]}; };'


@pytest.fixture
def connect(serve, journal, tmp_path):
    """A gateway whose outlet is up. Its `root` starts its topics."""

    def start(url, *options, **table):
        outlet = config(tmp_path, mqtt={"url": url, **table}) if table else ("--offline", "--mqtt", url)
        gateway = serve(*outlet, *options)
        # With NATS, /v1/me has the id of the whole cluster.
        with contextlib.closing(sqlite3.connect(gateway.files / "semcast.db")) as database:
            (gateway.id,) = database.execute("SELECT id FROM gateway").fetchone()
        assert (gateway.id == gateway.http.get("/v1/me").json()["gateway"]) == (journal == "embedded")
        gateway.root = f"semcast/{gateway.id}"
        reaches(gateway, "mqtt", state="up")
        return gateway

    return start


def subjects_before_marker(gateway, watcher):
    gateway.send(inline("marker"))
    return [event_of(one.payload)["subject"] for one in watcher.through("/marker")[:-1]]


def configs(broker, component):
    start = f"homeassistant/{component}/"
    return [json.loads(payload) for topic, payload in broker.retained().items() if topic.startswith(start)]


def triggers(broker):
    """Those of subjects that are not always there."""
    every = configs(broker, "device_automation")
    return {one["subtype"]: one for one in every if one["type"] == "event" and one["subtype"] not in FILM_SUBJECTS}


def report(gateway, state, **fields):
    gateway.http.post("/v1/playback", json={"state": state, **fields}).raise_for_status()


def sensors(broker, source):
    """What each of a source's sensors would read, found as Home Assistant finds it."""
    retained = broker.retained()
    found = [json.loads(payload) for topic, payload in retained.items() if topic.endswith("/config")]
    topics = {
        one["name"].removeprefix(f"{source} "): one["state_topic"]
        for one in found
        if one.get("name", "").startswith(f"{source} ")
    }
    return {name: json.loads(text) if (text := retained[topic])[0] == "{" else text for name, topic in topics.items()}


def idle_sensors(source):
    return {
        "playback": {"state": "stopped", "credits": False, "source": source},
        "programme": {"title": None, "channel": None, "source": source},
        "advertising break": "OFF",
    }


def test_each_event_is_published_on_its_topic(broker, connect):
    gateway, watcher = connect(broker.url), broker.watch(EVENTS)
    for private_data, topic in [(inline(player_name="小川 花子"), "tv.sem/goal"), ("plain text", "tv.message")]:
        sent, message = gateway.send(private_data), watcher.next()
        assert (message.topic, message.qos, event_of(message.payload)) == (f"{gateway.root}/events/{topic}", 1, sent)
    reaches(gateway, "mqtt", kind="mqtt", sent=2, dropped=0, problem=None)
    assert gateway.metric("semcast_outlet_up", outlet="mqtt") == 1
    assert gateway.metric("semcast_outlet_events_total", outlet="mqtt", result="sent") == 2


def test_a_large_event_arrives(broker, connect):
    gateway, watcher = connect(broker.url), broker.watch(EVENTS)
    sent = gateway.send(inline(report="x" * 14_000))
    assert event_of(watcher.next().payload) == sent


def test_no_event_is_retained(broker, connect):
    gateway, watcher = connect(broker.url), broker.watch(EVENTS)
    gateway.send(inline())
    assert subjects_before_marker(gateway, watcher) == ["goal"]
    kept = {topic.removeprefix(gateway.root) for topic in broker.retained() if not topic.startswith("homeassistant/")}
    assert {"/status"} <= kept <= {"/status", "/programme", "/break"}


def test_an_awkward_subject_stays_one_level_and_gets_its_own_trigger(broker, connect):
    gateway, watcher = connect(broker.url), broker.watch(EVENTS)
    levels = {"a/b": "a%2Fb", "a+b": "a%2Bb", "a#b": "a%23b", "a%2Fb": "a%252Fb", "a_b": "a_b", "ゴール !": "ゴール !"}
    for subject, level in levels.items():
        gateway.send(inline(subject))
        assert watcher.next().topic == f"{gateway.root}/events/tv.sem/{level}"
    assert {subject: one["topic"].split("/")[-1] for subject, one in triggers(broker).items()} == levels


def test_characters_that_mqtt_forbids_do_not_break_the_link(broker, connect):
    gateway, watcher = connect(broker.url), broker.watch(EVENTS)
    for subject in ["a\0b", "a\nb", "a\x7fb", "a\x85b", "a\uffffb", "a\ufdd0b", "a\U0001fffeb", ""]:
        sent = gateway.http.post("/v1/messages", json={"private_data": inline(subject)}).json()
        message = watcher.next()
        assert json.loads(message.payload) == sent
        assert message.topic.count("/") <= 4
    assert broker.log().count("New client connected") == 2


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_the_status_goes_offline_with_the_gateway(broker, connect, ending):
    gateway = connect(broker.url)
    status = broker.watch(f"{gateway.root}/status")
    assert status.next().payload == b"online"
    gateway.process.send_signal(ending)
    gateway.process.wait(PATIENCE)
    assert status.next().payload == b"offline"
    assert broker.retained()[f"{gateway.root}/status"] == "offline"


def test_a_restarted_gateway_repeats_no_event_and_remembers_subjects(mosquitto, connect):
    broker = mosquitto().start()
    gateway = connect(broker.url)
    gateway.send(inline())
    reaches(gateway, "mqtt", sent=1)
    gateway.kill()
    broker.stop()
    watcher = broker.start().watch(EVENTS)
    gateway.start()
    until(lambda: "goal" in triggers(broker))
    assert subjects_before_marker(gateway, watcher) == []


def test_a_goal_still_on_the_air_is_not_repeated_by_a_restart(broker, web, serve):
    tuner, watcher = Tuner(web), broker.watch("semcast/+/events/tv.sem/#")
    gateway = serve("--offline", "--mqtt", broker.url, "--source", f"tuner={tuner.url}")
    until(lambda: any(TITLE in payload for payload in broker.retained().values()))
    tuner.messages.append(inline("goal"))
    assert watcher.next().topic.endswith("/goal")
    gateway.restart()
    until(lambda: tuner.tunings == 2)
    tuner.messages.append(inline("marker"))
    assert watcher.next().topic.endswith("/marker")


def test_a_restarted_broker_gets_discovery_again_and_no_old_event(broker, connect):
    gateway, watcher = connect(broker.url), broker.watch(EVENTS)
    gateway.send(inline())
    watcher.next()
    before = broker.retained()
    # The gateway is held still, so that the new watcher is there before it.
    gateway.process.send_signal(signal.SIGSTOP)
    broker.stop()
    watcher = broker.start().watch(EVENTS)
    gateway.process.send_signal(signal.SIGCONT)
    until(lambda: broker.retained() == before)
    assert subjects_before_marker(gateway, watcher) == []


@pytest.mark.parametrize("in_url", [True, False])
def test_a_password_is_used_and_never_shown(mosquitto, connect, in_url):
    broker = mosquitto(login=(USER, PASSWORD)).start()
    if in_url:
        gateway = connect(broker.url.replace("//", f"//{USER}:{quote(PASSWORD, safe='')}@"))
    else:
        gateway = connect(broker.url, username=USER, password=PASSWORD)
    assert subjects_before_marker(gateway, broker.watch(EVENTS)) == []
    assert "kinuta" not in disclosed(gateway)


def test_a_wrong_password_is_reported(mosquitto, serve):
    broker = mosquitto(login=(USER, PASSWORD)).start()
    gateway = serve("--offline", "--mqtt", broker.url.replace("//", f"//{USER}:not-kinuta@"))
    assert reaches(gateway, "mqtt", state="down")["problem"]
    assert "kinuta" not in disclosed(gateway)


def test_tls_with_an_authority_of_ones_own(mosquitto, connect):
    broker = mosquitto(tls="IP:127.0.0.1").start()
    gateway = connect(broker.tls_url, ca_file=broker.ca_file)
    assert subjects_before_marker(gateway, broker.watch(EVENTS)) == []


@pytest.mark.parametrize(("name", "trusted"), [("IP:127.0.0.1", False), ("DNS:other.invalid", True)])
def test_tls_refuses_an_unknown_authority_or_another_name(mosquitto, serve, tmp_path, name, trusted):
    broker = mosquitto(tls=name).start()
    gateway = serve(*config(tmp_path, mqtt={"url": broker.tls_url} | ({"ca_file": broker.ca_file} if trusted else {})))
    assert "certificate" in reaches(gateway, "mqtt", state="down")["problem"]
    assert broker.retained() == {}


def test_filter_and_delay(broker, connect):
    gateway = connect(broker.url, filter={"subject": ["goal", "marker"]}, delay_ms=1500, home_assistant=False)
    watcher, start = broker.watch(EVENTS), time.monotonic()
    gateway.send(inline("foul"))
    gateway.send(inline("goal"))
    first = watcher.next()
    assert first.topic.endswith("/goal") and first.timestamp - start >= 1.45
    assert subjects_before_marker(gateway, watcher) == []
    assert not [topic for topic in broker.retained() if topic.startswith("homeassistant/")]


def test_a_dead_broker_holds_up_nothing_and_gets_no_stale_event(mosquitto, broker, serve, tmp_path):
    dead, watcher = mosquitto(), broker.watch(EVENTS)
    gateway = serve(*config(tmp_path, mqtt=[{"url": dead.url, "stale_after": "2s"}, {"url": broker.url}]))
    listener = gateway.events()
    sent = [gateway.send(inline(number=number)) for number in range(50)]
    assert listener.take(50) == sent == [event_of(watcher.next().payload) for _ in sent]
    reaches(gateway, "mqtt", state="down", sent=0, dropped=50)
    assert gateway.metric("semcast_outlet_up", outlet="mqtt") == 0
    assert gateway.metric("semcast_outlet_events_total", outlet="mqtt", result="dropped") == 50
    assert health(gateway, "mqtt-2")["state"] == "up"

    late = dead.start().watch(EVENTS)
    reaches(gateway, "mqtt", state="up")
    assert subjects_before_marker(gateway, late) == []


def test_a_frozen_broker_holds_up_nothing(broker, connect):
    gateway = connect(broker.url)
    listener = gateway.events()
    broker.process.send_signal(signal.SIGSTOP)
    sent = [gateway.send(inline(number=number)) for number in range(200)]
    assert listener.take(200) == sent


def test_a_definitions_subjects_are_announced_ahead(broker, connect):
    gateway = connect(broker.url)
    gateway.http.put("/v1/definitions?name=cup.js", content=DEFINITION).raise_for_status()
    until(lambda: triggers(broker).keys() == {"foul", "goal"})
    until(lambda: {"foul", "goal", "other"} <= set(configs(broker, "event")[0]["event_types"]))
    assert triggers(broker)["goal"]["topic"] == f"{gateway.root}/events/tv.sem/goal"


def test_a_new_subject_is_announced_before_its_event(broker, connect):
    gateway, watcher = connect(broker.url), broker.watch("#")
    sent = gateway.send(inline("corner"))
    *before, message = watcher.through("/ha/event")
    expected = {"event_type": "corner", "sequence": sent["sequence"], "source": "api", "data": sent["data"]}
    assert json.loads(message.payload) == expected
    announced = {one.topic.split("/")[1] for one in before if b'"corner"' in one.payload and "/config" in one.topic}
    assert announced == {"event", "device_automation"}


def test_discovery_follows_the_birth_message_under_any_prefix(broker, connect):
    gateway = connect(broker.url, discovery_prefix="house")
    topic = f"house/event/semcast_{gateway.id}/event/config"
    until(lambda: topic in broker.retained())
    watcher = broker.watch(topic)
    assert watcher.next().retain
    watcher.client.publish("house/status", "online")
    assert not watcher.next().retain


def test_an_event_counts_as_sent_only_once_the_broker_has_it(broker, connect):
    gateway = connect(broker.url, home_assistant=False)
    broker.process.send_signal(signal.SIGSTOP)
    gateway.send(inline())
    with pytest.raises(AssertionError):
        until(lambda: health(gateway, "mqtt")["sent"], patience=1)
    broker.process.send_signal(signal.SIGCONT)
    reaches(gateway, "mqtt", sent=1)


def test_removing_one_of_two_outlets_on_a_broker_leaves_the_gateway_online(broker, connect):
    gateway = connect(broker.url)
    gateway.http.post("/v1/outlets", json={"kind": "mqtt", "name": "second", "url": broker.url}).raise_for_status()
    reaches(gateway, "second", state="up")
    watcher = broker.watch(f"{gateway.root}/status")
    gateway.http.delete("/v1/outlets/second").raise_for_status()
    until(lambda: watcher.next().payload == b"offline")
    assert watcher.next().payload == b"online"


def test_the_subjects_of_films_and_sheets_are_announced_ahead(broker, connect, tmp_path):
    (library := tmp_path / "films").mkdir()
    sheet = library / "Alien.csv"
    sheet.write_text("time,event\n1,thunder\n")
    gateway = connect(broker.url, "--library", library)
    until(lambda: triggers(broker).keys() == {"thunder"})
    sheet.write_text("time,event\n1,thunder\n2,lightning\n3,credits\n")
    until(lambda: triggers(broker).keys() == {"thunder", "lightning"})

    subjects = FILM_SUBJECTS | {"thunder", "lightning"}
    assert set(configs(broker, "event")[0]["event_types"]) == subjects | {"other"}
    topics = [f"tv.sem/{one}" for one in subjects] + [f"tv.playback/{one}" for one in ("playing", "paused", "stopped")]
    announced = {one["topic"] for one in configs(broker, "device_automation")}
    assert announced == {f"{gateway.root}/events/{topic}" for topic in topics}


def test_a_film_sets_its_own_sensors_and_teaches_no_subject(broker, connect, tmp_path):
    (library := tmp_path / "films").mkdir()
    (library / "Alien.csv").write_text("time,event,duration\n1000,credits,600\n2,thunder,\n")
    (library / "Alien.edl").write_text("100 400 3\n")
    gateway = connect(broker.url, "--library", library, "--source", f"den=mpv:{tmp_path}/absent")
    until(lambda: "thunder" in triggers(broker) and sensors(broker, "den") == idle_sensors("den"))
    watcher = broker.watch(EVENTS, "semcast/+/ha/event")
    discovery = broker.watch("homeassistant/event/#", "semcast/+/events/tv.playback/paused")

    report(gateway, "playing", position=50, file="Alien.mkv", duration=1600, kind="film")
    watcher.through("/tv.playback/playing")
    playback = sensors(broker, "api")["playback"]
    assert {"state": "playing", "title": "Alien", "kind": "film", "source": "api"}.items() <= playback.items()

    report(gateway, "playing", position=200)
    watcher.through("/tv.break")
    until(lambda: broker.retained()[f"{gateway.root}/break"] == "ON")
    assert sensors(broker, "api")["advertising break"] == "ON"
    assert sensors(broker, "den") == idle_sensors("den")

    report(gateway, "playing", position=1100)
    credits = json.loads(watcher.through("/ha/event")[-1].payload)
    assert (credits["event_type"], credits["source"]) == ("credits", "api")
    assert credits["duration"] == pytest.approx(500, abs=30)
    report(gateway, "paused")
    assert [one.retain for one in discovery.through("/paused")] == [True, False]
    now = sensors(broker, "api")
    assert (now["playback"]["state"], now["playback"]["credits"], now["advertising break"]) == ("paused", True, "OFF")


def test_each_source_has_sensors_whatever_its_name_until_it_is_removed(broker, connect, tmp_path):
    gateway, names = connect(broker.url), ["居間", "tv.1", "tv_1", "tv-1"]
    before = until(lambda: f"{gateway.root}/status" in (retained := broker.retained()) and retained)
    for name in names:
        gateway.http.post("/v1/sources", json={"name": name, "input": f"mpv:{tmp_path}/{name}"}).raise_for_status()
    until(lambda: all(sensors(broker, name) == idle_sensors(name) for name in names))
    added = {topic: payload for topic, payload in broker.retained().items() if topic not in before}
    discovery = [topic for topic in added if topic.endswith("/config")]
    assert all(re.fullmatch(r"homeassistant/\w+/\w+/[\w-]+/config", topic, re.ASCII) for topic in discovery)
    assert len({json.loads(added[topic])["unique_id"] for topic in discovery}) == 3 * len(names)
    assert f"{gateway.root}/sources/居間/playback" in added

    for name in names:
        gateway.http.delete(f"/v1/sources/{name}").raise_for_status()
    until(lambda: broker.retained() == before)


def test_a_restarted_broker_gets_each_sensor_as_it_is_now(broker, connect, web):
    gateway = connect(broker.url, "--source", f"tuner={Tuner(web).url}")
    listener = gateway.events("type=tv.playback")
    report(gateway, "playing", position=0, title="Alien")
    until(lambda: sensors(broker, "api") and sensors(broker, "tuner").get("programme", {}).get("title") == TITLE)
    tuner = sensors(broker, "tuner")
    broker.stop()
    reaches(gateway, "mqtt", state="down")
    report(gateway, "paused")
    listener.through(lambda event: event["subject"] == "paused")
    report(gateway, "playing", position=0, title="Brazil")
    listener.next()

    gateway.process.send_signal(signal.SIGSTOP)
    watcher = broker.start().watch("semcast/+/sources/api/playback", "semcast/+/events/tv.playback/playing")
    gateway.process.send_signal(signal.SIGCONT)
    # The pause that waited in the queue does not take the sensor back.
    assert [json.loads(one.payload)["title"] for one in watcher.through("/playing")[:-1]] == ["Brazil"]
    assert sensors(broker, "tuner") == tuner


def test_a_killed_gateway_leaves_no_sensor_playing_after_its_restart(broker, connect):
    gateway = connect(broker.url)
    report(gateway, "playing", position=0, title="Alien")
    reaches(gateway, "mqtt", sent=1)
    assert sensors(broker, "api")["playback"]["state"] == "playing"
    gateway.restart()
    until(lambda: sensors(broker, "api") == idle_sensors("api"))
