import contextlib
import json
import resource
import shutil

import pytest
from edges import KIB, Caller, dial, lasting, padded, refusal
from harness import semcast, until
from tables import Tdo

pytest_plugins = ["origin"]
SHEET, TDO = "time,event\n1,kick_off\nlive,goal\n", Tdo()


def programmes(origin):
    return {one["name"]: one for one in origin.operator.get("/v1/status").json()["programmes"]}


@pytest.mark.memory(512)
def test_connections(start_origin):
    ceiling = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if ceiling < 17_000:
        pytest.skip("the system allows too few open files")
    resource.setrlimit(resource.RLIMIT_NOFILE, (17_000, ceiling))
    origin = start_origin({"a.csv": SHEET}, "--live-mode", "stream")
    with contextlib.ExitStack() as stack:

        def viewer(address):
            peer = stack.enter_context(dial(origin.host, f"127.0.0.{address}"))
            peer.sendall(f"GET /v1/live/a?after=new HTTP/1.1\r\nHost: {origin.host}\r\n\r\n".encode())
            assert peer.recv(999).startswith(b"HTTP/1.1 200")
            return peer

        # Address 2 has most.
        viewers = [viewer(2 + number % 17 % 16) for number in range(16_384)]
        assert "is full" not in origin.log()
        last = viewer(99)
        until(lambda: viewers[0].recv(999) == b"")
        origin.send({"event": "goal"})
        for peer in last, viewers[1]:
            until(lambda peer=peer: b"N=1" in peer.recv(999))


def test_programmes(start_origin):
    listed = programmes(start_origin({f"p{number}.csv": SHEET for number in range(257)})).values()
    (refused,) = (one for one in listed if not one["published"])
    assert len(listed) == 257 and "256 programmes" in json.dumps(refused)


def test_the_depth_of_the_search(start_origin):
    edge, past = "d/" * 7 + "a", "d/" * 8 + "a"
    origin = start_origin({f"{edge}.csv": SHEET, f"{past}.csv": SHEET})
    assert list(programmes(origin)) == [edge]
    assert origin.viewer.get(f"/{past}").status_code == 200 and set(programmes(origin)) == {edge, past}


def test_a_programmes_tables(start_origin):
    def tables(size):
        text = TDO.tpt("tv.test/a", TDO.app("http://tv.test/", TDO.event(1, "exec")), "<!--@-->")
        return text.replace("@", "x" * (size - len(text) + 1))

    listed = programmes(start_origin({"edge.tpt.xml": tables(896 * KIB), "past.tpt.xml": tables(896 * KIB + 1)}))
    assert listed["edge"]["published"] and not listed["past"]["published"]
    assert "the limit is 896" in json.dumps(listed["past"])


def test_a_cues_body(start_origin):
    origin = start_origin({"a.csv": SHEET})
    for past in 0, 1:
        body = padded({"data": {"event": "goal"}}, 64 * KIB + past)
        assert origin.operator.post("/v1/cues", content=body).status_code == [200, 413][past]
        body = '{"data": ' + '{"a": ' * (64 + past) + "1" + "}" * (65 + past)
        assert origin.operator.post("/v1/cues", content=body).status_code == [200, 422][past]


def test_kept_cues_and_free_form_ones_in_a_table(start_origin):
    origin = start_origin({"a.csv": SHEET})
    operator, files = Caller(origin.host, origin.token), []
    for number in range(1025):
        assert operator("POST /v1/cues", {"data": {"event": "news", "n": number}}) == 200
        files.append(operator.json()["private_data"]["sEM_source_url"])
    assert [origin.viewer.get(url).status_code for url in files[:2]] == [404, 200]
    assert origin.viewer.get("/a").text.count("<Event ") == 2 + 256


def test_a_missed_cues_age(skip_ahead, start_origin):
    origin = start_origin({"a.csv": SHEET}, "--live-mode", "short")
    origin.send({"event": "goal"})
    for seconds, is_given in [(115, True), (121, False)]:
        skip_ahead(seconds)
        poll = Caller(origin.host)
        assert poll("GET /v1/live/a?after=0") == 200 and ("N=1" in poll.text) == is_given


def test_the_public_url(start_origin):
    url = "http://tv.test/".ljust(127, "a") + "/"
    origin = start_origin({"a.csv": SHEET}, "--public-url", url)
    assert origin.send({"event": "news"})["private_data"]["sEM_source_url"].startswith(url)
    longer = ["--listen", "127.0.0.1:0", "--public-url", url[:-1] + "a/"]
    assert "128 characters" in refusal(semcast("origin", origin.folder, *longer))


@pytest.mark.waits
def test_a_long_poll(start_origin):
    origin = start_origin({"a.csv": SHEET})
    with lasting(25):
        assert origin.viewer.get("/v1/live/a?after=0").text.strip() == ""


def test_entries_of_the_search(start_origin, tmp_path):
    (tmp_path / "www").mkdir()
    for number in range(100_000):
        (tmp_path / f"www/{number}").touch()
    origin = start_origin({"below/a.csv": SHEET})
    assert programmes(origin) == {}
    assert origin.viewer.get("/below/a").status_code == 200 and list(programmes(origin)) == ["below/a"]
    shutil.rmtree(origin.folder)


def test_a_files_name(start_origin):
    edge = "/".join(["d" * 200] * 5).ljust(1024, "a")
    origin = start_origin({edge: "x", edge + "a": "x"})
    assert [origin.viewer.get(f"/{name}").status_code for name in (edge, edge + "a")] == [200, 404]
