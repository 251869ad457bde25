import socket
import struct
import threading

import pytest
from air import DATA_PID, SERVICE, Air, bcd_time
from harness import inline, internal, scan, until


def subjects(events):
    return [event.get("subject") for event in events if event["type"] == "tv.sem"]


def is_down(event):
    return event["type"] == "tv.source" and event["data"]["state"] == "down"


def two_goals():
    return Air().tables().pcr(10).message(inline("one"), 1).pcr(10.1).message(inline("two"), 2).pcr(10.2)


@pytest.mark.parametrize("size", [188, 192, 204])
def test_every_packet_size_with_noise_in_front(size):
    events, summary = scan(b"noise" + two_goals().take(size))
    assert [(one["subject"], one["mediatime"]) for one in events] == [("one", "10.000"), ("two", "10.100")]
    assert (events[0]["service"], events[0]["carrier"], events[0]["messageid"]) == (SERVICE, "arib", "3")
    assert f"of {size} bytes" in summary and "4 repeats" in summary


def test_a_message_has_the_same_identity_in_every_run():
    first, second = ([event["signalid"] for event in scan(two_goals().take())[0]] for _ in range(2))
    assert first == second and first[0] != first[1]


def test_timed_messages_fire_on_the_streams_clock():
    air = Air().tables().pcr(10).npt_zero_at(10).time_of_day(bcd_time(58944, "190000"))
    air.message(inline("by npt"), 1, npt=5).message(inline("by clock"), 2, clock=bcd_time(58944, "190003"))
    events, _ = scan(air.pcr(11).message(inline("at once"), 3).pcr(*range(12, 18)).take())
    fired = [(event["subject"], event["mediatime"]) for event in events]
    assert fired == [("at once", "11.000"), ("by clock", "13.000"), ("by npt", "15.000")]


def test_a_message_whose_time_is_never_told_is_not_lost():
    events, _ = scan(Air().tables().pcr(1).message(inline(), 1, npt=5).pcr(2).take())
    assert [event["reason"] for event in events] == ["time_unknown"]


def test_a_new_pmt_moves_the_data_stream():
    air = Air().tables().message(inline("one"), 1).tables(0x150, version=1)
    air.message(inline("stale"), 2).message(inline("two"), 3, pid=0x150)
    assert subjects(scan(air.take())[0]) == ["one", "two"]


@pytest.mark.parametrize("damage", ["bad_crc", "counter_gap", "lost_sync"])
def test_damage_costs_only_its_section(damage):
    air = Air().tables().pcr(1, 1.1, 1.2)
    for version, name in enumerate(["one", "hit", "two"]):
        air.message(inline(name), version, repeats=1).pcr(1.3, 1.3)
    hit = next(index for index, packet in enumerate(air.packets) if b"hit" in packet)
    packet = air.packets[hit]
    air.packets[hit] = {"bad_crc": packet.replace(b"hit", b"hot"), "counter_gap": b"", "lost_sync": packet[9:]}[damage]
    events, summary = scan(air.take())
    assert subjects(events) == ["one", "two"] and f"{damage}: 1" in summary


def test_a_definition_is_fetched_on_arrival_and_its_event_waits_for_its_time(serve, web):
    url, later = web.add("/d.js", "get_data = function () { return {event: 'goal'}; }"), threading.Event()
    air = Air().tables().pcr(10).npt_zero_at(10).message(internal(url), 1, npt=2).message(inline("marker"), 2).pcr(11)

    def tuner(request):
        request.answer(air.take())
        later.wait()
        request.wfile.write(air.pcr(12, 12.1, 12.2).take())

    gateway = serve("--offline", "--allow-host", web.host, "--source", "tuner=" + web.add("/stream", tuner))
    listener = gateway.events("after=0&type=tv.sem")
    assert listener.next()["subject"] == "marker"
    until(lambda: web.hits["/d.js"])
    assert gateway.send(inline("still waiting"))["id"] == listener.next()["id"]
    later.set()
    assert listener.next()["mediatime"] == "12.000"


def test_a_file_plays_at_its_own_pace(serve, tmp_path):
    air = Air().tables().message(inline("start"), 1).pcr(*range(600)).message(inline("ten minutes on"), 2)
    (tmp_path / "long.ts").write_bytes(air.take())
    (tmp_path / "short.ts").write_bytes(Air().tables().pcr(0, 1, 2).message(inline("two seconds on"), 1).take())
    gateway = serve("--source", tmp_path / "long.ts", "--source", tmp_path / "short.ts")
    events = gateway.events("after=0").through(is_down)
    assert subjects(events) == ["start", "two seconds on"]
    assert (events[-1]["source"], events[-1]["data"]["reason"]) == ("/sources/short", "ended")


def test_a_source_that_refuses_stalls_or_ends_is_dialled_again_without_repeats(serve, web):
    def tuner(request):
        attempt = web.hits["/stream"]
        if attempt == 1:
            return request.answer(status=503)
        air = Air().tables().message(inline("one"), 1).pcr(attempt)
        request.answer((air.message(inline("two"), 2) if attempt == 3 else air).pcr(attempt + 0.1).take())
        if attempt != 3:
            web.hang(request)

    listener = serve("--offline", "--source", web.add("/stream", tuner)).events("after=0")
    told = [event.get("subject") or event["data"]["reason"] for event in listener.take(7)]
    assert told == ["refused", "connected", "one", "stalled", "connected", "two", "ended"]


@pytest.mark.parametrize("scheme", ["udp", "rtp"])
def test_datagrams(serve, scheme):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        address = probe.getsockname()
    gateway = serve("--source", f"air={scheme}://127.0.0.1:{address[1]}")
    air, header = Air(), struct.pack(">BBHII", 0x80, 33, 1, 0, 1) if scheme == "rtp" else b""
    with socket.socket(type=socket.SOCK_DGRAM) as sender:

        def heard():
            sender.sendto(header + air.tables().message(inline(), 1).pcr(1, 1).take(), address)
            return gateway.metric("semcast_events_total", type="tv.sem")

        until(heard)
    assert gateway.http.get("/v1/now").json()["sources"]["air"]["last_sem"]["subject"] == "goal"


def test_scrambling_is_reported_in_words(serve, tmp_path):
    air = Air().tables().message(b"secret", 1, repeats=20)
    is_data = DATA_PID | 0x4000
    air.packets = [
        p[:3] + bytes([p[3] | 0x80]) + p[4:] if int.from_bytes(p[1:3]) == is_data else p for p in air.packets
    ]
    (tmp_path / "a.ts").write_bytes(air.take())
    told = serve("--source", tmp_path / "a.ts").events("after=0").through(is_down)[-2]["data"]
    assert told["reason"] == "scrambled" and "0x0140" in told["detail"]
