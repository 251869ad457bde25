import json
import re
import subprocess

import pytest
from carousel import xml_ait, xml_entry
from edges import GOOD, KIB, MIB, Caller, lasting, passes, refusal
from harness import BINARY, ENV, semcast
from tables import Tdo

TDO = Tdo()
FILES = {
    "a.csv": ("time,event\n1,goal\n# a note", 8),
    "a.js": (GOOD, 1),
    "a.tpt.xml": (TDO.tpt("tv.test/a", TDO.app("http://tv.test/", TDO.event(1, "exec"))), 1),
    "ait.xml": (xml_ait(xml_entry(1, "http://tv.test/")), 1),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_for_check(tmp_path, name):
    text, mib = FILES[name]
    (tmp_path / name).write_text(text.ljust(mib * MIB))
    passes(semcast("check", tmp_path / name))
    (tmp_path / name).write_text(text.ljust(mib * MIB + 1))
    assert re.search(f"{mib} MiB|{mib * KIB} KiB", refusal(semcast("check", tmp_path / name)))


def test_a_file_without_end():
    assert "8192 KiB" in refusal(semcast("check", "/dev/zero"))


@pytest.mark.parametrize(
    ("lookup", "edge"), [("table[EM.index - 1]", 100_000), ("(EM.index > 0 ? 1 : 0)", 1000)], ids=["table", "none"]
)
def test_indexes_that_check_runs(tmp_path, lookup, edge):
    def failing_at(index):
        table = "var table = new Array(100001).fill(1);" * ("table" in lookup)
        body = f"var n = {lookup}; if (EM.index == {index}) throw new Error('reached'); return {{event: 'a', n: n}};"
        (tmp_path / "a.js").write_text(f"{table} get_data = function (EM) {{ {body} }};")
        return semcast("check", tmp_path / "a.js")

    at_the_edge, past = failing_at(edge), passes(failing_at(edge + 1))
    # Without a table, an index that fails is taken for one that is not in use.
    assert "reached" in refusal(at_the_edge) if "table" in lookup else "999 gave a result" in passes(at_the_edge)
    assert str(edge) in past.splitlines()[-1].replace(",", "") and "999 gave" not in past


def report(tmp_path, count, data):
    with (tmp_path / "a.jsonl").open("w") as file:
        file.writelines([json.dumps({"private_data": {"is_transposable": True, "sEM": data}}) + "\n"] * count)
    command = [BINARY, "scan", "--offline", "--report", tmp_path / "r.html", tmp_path / "a.jsonl"]
    subprocess.run(command, env=ENV, stdout=subprocess.DEVNULL, check=True)
    page = (tmp_path / "r.html").read_bytes()
    for name in "a.jsonl", "r.html":
        (tmp_path / name).unlink()
    left_out = re.search(rb"The last (\d+) events are left out", page)
    return page, int(left_out[1]) if left_out else 0


def test_events_in_a_report(tmp_path):
    assert report(tmp_path, 500_001, 1)[1] == 1


def test_bytes_in_a_report(tmp_path):
    page, left_out = report(tmp_path, 17_000, "x" * 8000)
    assert left_out > 0 and 128 * MIB < len(page) < 129 * MIB


def test_an_events_data_in_a_report(tmp_path):
    for size, is_whole in [(8 * KIB, True), (8 * KIB + 1, False)]:
        assert (f"its data has {size} bytes".encode() not in report(tmp_path, 1, "x" * (size - 2))[0]) == is_whole


def test_devices_that_doctor_names(gateway):
    for number in range(21):
        gateway.pair(name=f"phone{number}")
    said = gateway.run("doctor", "--no-discovery").stdout
    assert len(set(re.findall(r"phone\d+", said))) == 20 and "1 other device" in said


@pytest.mark.waits
def test_doctors_wait_for_an_answer(web):
    web.add("/healthz", web.hang)
    with lasting(10):
        assert "10" in refusal(semcast("doctor", "--no-discovery", "--url", f"http://{web.host}"))


def test_faults_of_a_sheet():
    said = refusal(semcast("check", "-", stdin=b"time,event\n1,goal\n" + b"soon,goal\n" * 101))
    assert len(re.findall("is not a time", said)) == 100


def test_events_that_doctor_looks_at(gateway):
    owner = Caller(gateway.listen, gateway.token)
    for _ in range(10_001):
        assert owner("POST /v1/messages", {"private_data": "GO"}) == 200
    said = gateway.run("doctor", "--no-discovery").stdout.replace(",", "")
    assert "10000" in said and "10001" not in said
