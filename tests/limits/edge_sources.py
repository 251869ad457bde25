import json
import time
from itertools import pairwise

import pytest
from air import Air, bcd_time
from edges import GOOD, KIB, MIB, NULL_PACKET, after, hanging_after, lasting, padded, refusal, scanned
from harness import PATIENCE, external, inline, semcast, until
from streams import labels, messages, source_is


def outcomes(air):
    return {event["data"].get("text"): event.get("reason") for event in messages(scanned(air.take())[0])}


def test_private_data_on_air():
    """One byte more does not fit the descriptor's length field."""
    assert labels(scanned(Air().tables().pcr(1).message(b"x" * 244, 1).take())[0]) == ["x" * 244]


def test_messages_waiting_for_their_time():
    air = Air().tables().pcr(1).npt_zero_at(1)
    for number in range(1025):
        air.message(b"m%d" % number, number, repeats=1, npt=5)
    assert outcomes(air.pcr(*range(2, 9))) == {f"m{n}": None for n in range(1024)} | {"m1024": "too_many_waiting"}


def test_how_long_a_message_waits():
    air = Air().tables().pcr(1).time_of_day(bcd_time(61205, "190000"))
    air.message(b"edge", 1, clock=bcd_time(61206, "185959")).message(b"past", 2, clock=bcd_time(61206, "190001"))
    assert outcomes(air.pcr(*range(2, 24 * 3600 + 20, 9))) == {"edge": None, "past": "time_unknown"}


@pytest.mark.parametrize(("wait", "reason"), [(299, None), (301, "time_unknown")])
def test_the_wait_for_a_clock_reference(wait, reason):
    air = Air().tables().pcr(1).message(b"m", 1, npt=2).pcr(*range(2, wait + 2)).npt_zero_at(wait + 1)
    assert outcomes(air.pcr(*range(wait + 2, wait + 6))) == {"m": reason}


def test_messages_waiting_behind_a_conversion(serve, web):
    gateway = serve("--offline", "--allow-host", web.host, "--fetch-timeout", "20s")
    first, sockets = gateway.socket("/v1/tv"), [gateway.socket("/v1/tv", max_queue=None) for _ in range(8)]
    first.send(json.dumps({"private_data": external(web.add("/a.js", web.hang))}))
    until(lambda: web.hits)
    for tv in sockets:
        for _ in range(128):
            tv.send('{"private_data": "queued"}')
        tv.ping().wait()
    last = gateway.socket("/v1/tv")
    last.send('{"private_data": "one more"}')
    assert json.loads(last.recv(PATIENCE))["status"] == 503
    web.ending.set()
    assert {json.loads(tv.recv(PATIENCE))["type"] for tv in sockets for _ in range(128)} == {"ack"}


def test_a_stream_behind_a_conversion_loses_nothing(web):
    lines = [{"private_data": external(web.add("/a.js", after(1, GOOD)))}]
    lines += [{"private_data": inline(n=number)} for number in range(2000)]
    events, _ = scanned("\n".join(map(json.dumps, lines)).encode(), "--allow-host", web.host)
    assert [event["data"].get("n") for event in messages(events)] == [None, *range(2000)]


def test_bytes_before_the_first_packet(tmp_path):
    """The five packets that prove it a stream have to lie within the limit."""
    stream, path = NULL_PACKET * 5 + Air().tables().message(inline(), 1).take(), tmp_path / "a.ts"
    path.write_bytes(bytes(MIB - 5 * 188) + stream)
    assert labels(scanned(path)[0]) == ["goal"]
    path.write_bytes(bytes(MIB + 1) + stream)
    assert "not a transport stream" in refusal(semcast("scan", "--offline", path))


def test_a_line_of_json_lines(tmp_path):
    lines = [padded({"private_data": name}, size) for name, size in [("edge", 512 * KIB), ("past", 512 * KIB + 1)]]
    with (tmp_path / "a.jsonl").open("w") as file:
        file.write("\n".join(lines) + "\n")
        file.seek(300 * MIB)
        file.write('\n{"private_data": "next"}\n')
    events, warnings = scanned(tmp_path / "a.jsonl")
    assert labels(events) == ["edge", "next"] and "512 KiB" in warnings


@pytest.mark.waits
@pytest.mark.parametrize(("first", "seconds"), [(b"", 20), (NULL_PACKET * 20, 5)], ids=["at first", "later"])
def test_silence(serve, web, first, seconds):
    gateway = serve("--offline", "--source", web.add("/a", hanging_after(first)))
    until(lambda: web.hits)
    with lasting(seconds):
        gateway.events("after=0").through(source_is("down", "stalled"))


@pytest.mark.waits
def test_time_between_dials(serve, web):
    dials = []
    serve("--offline", "--source", web.add("/a", lambda r: (dials.append(time.monotonic()), r.answer(status=503))))
    until(lambda: len(dials) == 8, 80)
    assert [b - a for a, b in pairwise(dials)] == pytest.approx([0.5, 1, 2, 4, 8, 16, 30], abs=0.5)


def test_the_config_file(serve, tmp_path):
    path = tmp_path / "a.toml"
    path.write_text("#" * MIB)
    serve("--config", path)
    path.write_text("#" * (MIB + 1))
    for config in path, "/dev/zero":
        flags = ["--no-discovery", "--listen", "127.0.0.1:0", "--data-dir", tmp_path / "x", "--config", config]
        assert "1 MiB" in refusal(semcast("serve", *flags))


def test_a_sources_name(serve, web, tmp_path):
    url = web.add("/a", web.hang)
    assert serve("--offline", "--source", f"{'n' * 64}={url}").http.get("/v1/sources").json()[0]["name"] == "n" * 64
    (tmp_path / "a.toml").write_text(f'[[source]]\nname = "{"n" * 65}"\ninput = "{url}"')
    flags = ["--no-discovery", "--listen", "127.0.0.1:0", "--data-dir", tmp_path / "x", "--config", tmp_path / "a.toml"]
    assert "1 to 64" in refusal(semcast("serve", *flags))
