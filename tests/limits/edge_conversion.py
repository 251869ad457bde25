import json
import os
import signal
import time
from pathlib import Path

import pytest
from edges import GOOD, KIB, MIB, Caller, after, lasting, refusal
from harness import PATIENCE, external, internal, semcast, until


@pytest.fixture
def patient(serve, web):
    return serve("--offline", "--allow-host", web.host, "--fetch-timeout", "20s")


def preloaded(gateway, script, name="a.js"):
    answer = gateway.http.put(f"/v1/definitions?name={name}", content=script)
    assert answer.status_code < 300, answer.text
    return internal(None, name)


def test_private_data(gateway):
    for size, status in [(64 * KIB, 200), (64 * KIB + 1, 413)]:
        assert gateway.http.post("/v1/messages", json={"private_data": "x" * size}).status_code == status


def test_redirects(gateway, web):
    urls = [web.add("/0", GOOD)]
    for hops in range(1, 7):
        urls.append(web.add(f"/{hops}", lambda request, to=urls[-1]: request.answer(status=301, location=to)))
    assert [gateway.send(external(url)).get("reason") for url in urls[5:]] == [None, "too_many_redirects"]


def test_a_definitions_name_and_url(gateway, web):
    def url(size):
        return web.add("/" + "u" * (size - len(f"http://{web.host}/")), GOOD)

    for size, reason in [(2048, None), (2049, "invalid_em")]:
        assert gateway.send(internal(url(99), "n" * size)).get("reason") == reason
        assert gateway.send(external(url(size))).get("reason") == reason


def test_a_definitions_size(gateway, web):
    for size, reason, status in [(MIB, None, 200), (MIB + 1, "definition_too_large", 413)]:
        assert gateway.send(external(web.add("/a.js", GOOD.ljust(size)))).get("reason") == reason
        assert gateway.http.put("/v1/definitions?name=a.js", content=GOOD.ljust(size)).status_code == status


def test_a_definition_without_end(gateway, web):
    def endless(request):
        request.answer(GOOD)
        for _ in range(1024):
            request.wfile.write(b" " * MIB)

    assert gateway.send(external(web.add("/a.js", endless)))["reason"] == "definition_too_large"


@pytest.mark.waits
def test_the_wait_for_a_definition_and_the_fetch_behind_it(gateway, web):
    assert gateway.send(external(web.add("/quick.js", after(1.5, GOOD))))["subject"] == "goal"
    for name, seconds in [("late", 11), ("slow", 9)]:
        with lasting(2, slack=1):
            assert gateway.send(internal(web.add(f"/{name}", after(seconds, GOOD)), name))["reason"] == "timeout"
    time.sleep(9)
    assert [one["name"] for one in gateway.http.get("/v1/definitions").json()] == ["slow"]


def test_the_longest_fetch_timeout(patient, tmp_path):
    flags = ["--no-discovery", "--listen", "127.0.0.1:0", "--data-dir", tmp_path / "x", "--fetch-timeout", "20001ms"]
    assert "20s" in refusal(semcast("serve", *flags))


def test_a_scripts_time(gateway):
    spin = "get_data = function (EM) { var end = Date.now() + EM.ms; while (Date.now() < end) {} return {}; };"
    message = preloaded(gateway, spin)
    assert gateway.send(message | {"ms": 80})["type"] == "tv.sem"
    # The script counts by the wall clock and the limit in processor time, which passes more slowly on a busy machine.
    assert gateway.send(message | {"ms": 1100})["reason"] == "script_timeout"


@pytest.mark.waits
def test_a_scripts_time_by_the_wall_clock(gateway):
    message = preloaded(gateway, GOOD)
    gateway.send(message)
    (worker,) = (
        pid for one in Path(f"/proc/{gateway.process.pid}/task").glob("*/children") for pid in one.read_text().split()
    )
    os.kill(int(worker), signal.SIGSTOP)
    with lasting(1):
        assert gateway.send(message)["reason"] == "script_timeout"
    assert gateway.send(message)["subject"] == "goal"


def test_compiling_a_schema(gateway, web):
    def outcome(patterns):
        schema = {"anyOf": [{"pattern": f"\\p{{L}}{{99}}{number}"} for number in range(patterns)]}
        return gateway.send(external(web.add("/a.js", f"var schema = {json.dumps(schema)}; {GOOD}")))

    assert outcome(1)["type"] == "tv.sem"
    # How many fit in the time depends on the machine, and they take memory too.
    assert outcome(5000)["reason"] in {"script_timeout", "script_memory", "worker_failed"}
    assert outcome(1)["type"] == "tv.sem"


def test_a_failures_detail(gateway):
    message = preloaded(gateway, "get_data = function () { throw 'x'.repeat(100000); };")
    assert 400 <= len(gateway.send(message)["data"]["detail"].encode()) <= 400 + len("…".encode())


def test_a_scripts_memory(gateway):
    message = preloaded(gateway, "get_data = function (EM) { return new ArrayBuffer(EM.size).byteLength; };")
    assert gateway.send(message | {"size": 31 * MIB})["data"] == 31 * MIB
    assert gateway.send(message | {"size": 32 * MIB})["reason"] == "script_memory"


@pytest.mark.waits
def test_how_long_a_runaway_is_set_aside(gateway):
    message = preloaded(gateway, "get_data = function (EM) { while (EM.loop) {} return {}; };")
    for _ in range(3):
        assert gateway.send(message | {"loop": True})["reason"] == "script_timeout"
    time.sleep(28)
    assert gateway.send(message)["reason"] == "set_aside"
    time.sleep(2.5)
    assert gateway.send(message)["type"] == "tv.sem"


def test_a_result_and_its_subject(gateway):
    script = """get_data = function (EM) {
      var nest = {event: 's'.repeat(EM.subject)};
      for (var level = 1; level < EM.levels; level++) nest = [nest];
      return EM.size ? 'x'.repeat(EM.size - 2) : nest;
    };"""
    message = preloaded(gateway, script)
    for past in 0, 1:
        assert gateway.send(message | {"size": 64 * KIB + past}).get("reason") == [None, "result_too_large"][past]
        assert gateway.send(message | {"levels": 64 + past}).get("reason") == [None, "result_too_deep"][past]
        assert gateway.send(message | {"subject": 256 + past}).get("subject") == ["s" * 256, None][past]


def test_declared_subjects(gateway):
    subjects = [f"s{number}" for number in range(257)]
    preloaded(gateway, f"var subjects = {json.dumps(subjects)}; {GOOD}")
    assert gateway.http.get("/v1/definitions").json()[0]["subjects"] == subjects[:256]


@pytest.mark.parametrize(("fitting", "ballast"), [(32, 0), (3, 20 * MIB)], ids=["count", "memory"])
def test_loaded_scripts(gateway, fitting, ballast):
    counter = f"var calls = 0, ballast = new ArrayBuffer({ballast}); get_data = function () {{ return ++calls; }};"
    messages = [preloaded(gateway, f"{counter} // {n}", f"{n}.js") for n in range(fitting + 1)]
    assert [gateway.send(one)["data"] for one in messages[:-1] * 2] == [1] * fitting + [2] * fitting
    assert [gateway.send(messages[n])["data"] for n in (-1, 1, 0)] == [1, 3, 1]


FILES = pytest.mark.parametrize(("fitting", "size"), [(1024, 0), (64, MIB - KIB)], ids=["count", "bytes"])


@FILES
def test_kept_files(patient, web, fitting, size):
    owner, url = Caller(patient.listen, patient.token), web.add("/a.js", GOOD.ljust(size))
    for number in range(fitting + 1):
        assert owner("POST /v1/messages", {"private_data": internal(url, str(number))}) == 200
        assert owner.json()["subject"] == "goal"
    owner("GET /v1/definitions")
    assert {one["name"] for one in owner.json()} == {str(number) for number in range(1, fitting + 1)}


@FILES
def test_preloaded_files(gateway, fitting, size):
    owner = Caller(gateway.listen, gateway.token)
    statuses = [owner(f"PUT /v1/definitions?name={number}", GOOD.ljust(size)) for number in range(fitting + 1)]
    assert statuses == [200] * fitting + [507] and "1024 files or 64 MiB" in owner.text


def test_definitions_that_waiting_messages_hold(patient, web):
    """Each file counts for 8 KiB more than its size."""
    tv, url = patient.socket("/v1/tv", max_queue=None), web.add("/a.js", GOOD.ljust(MIB - 8 * KIB))
    tv.send(json.dumps({"private_data": external(web.add("/first.js", web.hang))}))
    for number in range(160):
        tv.send(json.dumps({"private_data": internal(url, str(number))}))
        until(lambda number=number: web.hits["/a.js"] > number)
    web.ending.set()
    reasons = [json.loads(tv.recv(PATIENCE))["event"].get("reason") for _ in range(161)][1:]
    assert reasons[:60] == [None] * 60 and set(reasons) == {None, "too_many_waiting"}


def test_fetched_files_that_wait_for_the_worker(patient, web):
    """Each keeps the worker busy until its time is up."""
    tv = patient.socket("/v1/tv", max_queue=None)
    for number in range(128):
        # One file that ran away again and again would be set aside.
        url = web.add(f"/{number}", f"while (true) {{ {number} }}".ljust(MIB))
        tv.send(json.dumps({"private_data": external(url)}))
    for _ in range(20):
        assert json.loads(tv.recv(PATIENCE))["event"]["reason"] == "script_timeout"
    assert 64 <= len(web.hits) <= 64 + 16 + patient.metric("semcast_conversion_failures_total")


def test_fetches_of_one_source(patient, web):
    """A prefetch counts twice."""
    tv = patient.socket("/v1/tv", max_queue=None)
    for number in range(1023):
        tv.send(json.dumps({"private_data": internal(web.add(f"/{number}", web.hang), sEM_prefetch=True)}))
    for _ in range(1023):
        tv.recv(PATIENCE)
    until(lambda: len(web.hits) >= 64)
    for name in "last but one", "last", "one more":
        tv.send(json.dumps({"private_data": internal(web.add("/good.js", GOOD), name)}))
    tv.ping().wait()
    assert len(web.hits) == 64
    web.ending.set()
    _, last, refused = (json.loads(tv.recv(PATIENCE))["event"] for _ in range(3))
    assert (last.get("subject"), refused["reason"]) == ("goal", "too_many_waiting")
    assert "2048" in refused["data"]["detail"]


@pytest.mark.parametrize(("count", "is_cached"), [(7, True), (9, False)])
def test_definitions_in_the_cache(patient, web, count, is_cached):
    messages = [internal(web.add("/a.js", GOOD.ljust(MIB)), str(number)) for number in range(count)]
    assert {patient.send(one)["subject"] for one in messages * 3} == {"goal"}
    assert (patient.metric("semcast_definition_reads_total", **{"from": "disk"}) == 0) == is_cached


@pytest.mark.waits
@pytest.mark.parametrize("count", [16, 17])
def test_fetches_past_their_deadline(gateway, web, count):
    tv, url = gateway.socket("/v1/tv", max_queue=None), web.add("/a.js", after(4, GOOD))
    for number in range(count):
        tv.send(json.dumps({"private_data": internal(url, str(number))}))
    assert {json.loads(tv.recv(PATIENCE))["event"]["reason"] for _ in range(count)} == {"timeout"}
    time.sleep(4)
    assert len(gateway.http.get("/v1/definitions").json()) == 16
