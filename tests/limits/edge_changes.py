from churn import churn
from outlets import SECRET


def test_added_sources_and_outlets(gateway):
    source = {"input": "udp://127.0.0.1:0"}
    outlet = {"kind": "webhook", "url": "http://127.0.0.1:1/", "secret": SECRET, "filter": {"type": ["tv.sem"]}}
    for route, keys in ("/v1/sources", source), ("/v1/outlets", outlet):
        assert {gateway.http.post(route, json=keys).status_code for _ in range(256)} == {201}
        refused = gateway.http.post(route, json=keys)
        assert refused.status_code == 507 and "256" in refused.text


def test_a_sources_name(gateway):
    def add(length):
        return gateway.http.post("/v1/sources", json={"name": "居" * length, "input": "udp://127.0.0.1:0"})

    assert add(64).status_code == 201
    assert add(65).status_code == 400 and "64" in add(65).text


def test_a_thousand_changes_leave_descriptors_threads_and_memory_flat(gateway, web, other_web):
    samples = churn(gateway, web, other_web, 1000)
    print("descriptors, threads and KiB after each 200:", samples)
    (descriptors, threads, memory), last = samples[1], samples[-1]
    assert last[0] <= descriptors + 4 and last[1] <= threads + 2 and last[2] <= memory + 1024
