import base64
import json
import re
import unicodedata

import pytest
from carousel import ait_section, entry, xml_ait, xml_entry
from harness import ROOT, inline, internal, scan, semcast
from tables import Application, Tdo, next_of, trigger

SCRIPTED = """var file_status = {"program id": "cooking", "expiration date": "2999-04-13"};
var schema = {type: "object", required: ["event"], properties: {celsius: {type: "number"}}};
var data_set = [
  {event: "予熱", celsius: 180}, // one, [two]
  {event: "焼く", celsius: 200},
];
get_data = function (EM) { return data_set[EM.index - 1]; };
"""
MATCH = """var schema = {required: ["event", "time"]}, events = ["foul", "goal"], players = [{name: "花子"}, null];
get_data = (EM) => ({time: EM.time, event: events[EM.index[0] - 1], 選手: players[EM.index[1] - 1].name});
"""


def cells(text):
    return [one for one in text for _ in range(2 if unicodedata.east_asian_width(one) in "WF" else 1)]


class Result:
    """Each fault is its file, line, severity, the text over the pointer, and its words."""

    def __init__(self, done):
        self.code, self.out, self.faults = done.returncode, done.stdout, []
        lines = done.stdout.split("\n")
        for number, line in enumerate(lines):
            if head := re.fullmatch(r".*?([^/]+?)(?::(\d+):(\d+)|: byte (\d+))?: (error|warning): (.*)", line):
                name, row, column, byte, severity, words = head.groups()
                pointed = ""
                if row or byte:
                    under = zip(cells(lines[number + 1]), lines[number + 2], strict=False)
                    pointed = re.sub(r"([^\0-\xff])\1", r"\1", "".join(one for one, mark in under if mark == "^"))
                self.faults.append((name, int(row or byte or 0), int(column or 0), severity, pointed, words))
        assert self.code == any(fault[3] == "error" for fault in self.faults), done.stderr

    def pointed(self, severity="error"):
        return [(line, text) for _, line, _, level, text, _ in self.faults if level == severity]


@pytest.fixture
def check(tmp_path):
    """Files get no extension unless a test names them, so that their content has to say what they are."""

    def run(files, *options):
        files = files if isinstance(files, dict) else {"file": files}
        for name, content in files.items():
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return Result(semcast("check", *(tmp_path / name for name in files), *options))

    return run


def lines_of(*messages):
    return "".join(json.dumps(one, ensure_ascii=False) + "\n" for one in messages)


def test_the_projects_own_files_have_no_faults():
    files = [*ROOT.glob("gateway/semcast/src/demo/*.js"), *ROOT.glob("sample-apps/bindings/*.js")]
    result = Result(semcast("check", *files, ROOT / "sample-apps/quiz/tables.xml"))
    assert result.faults == [] and result.out.count("no faults") == len(files) + 1
    for said in ["cooking.js: definition, run on indexes 1 to 7", "alert.js: definition, run once", "7 activations"]:
        assert said in result.out
    assert "football.js: definition, loaded but not run" in result.out


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r"), ("utf-16", "\r\n"), ("cp932", "\r\n")]
)
def test_the_pointer_is_under_the_fault_however_the_file_was_saved(check, encoding, end):
    files = {
        "script": 'var a = 1;\n\tvar 名前 = "小川 花子" oops;\n',
        "em": '{"is_transposable": true,\n\t"sEM": {"名前": "小川 花子" oops}}',
        "tpt": '<TPT id="a" tptVersion="1">\n\t<TDO appName="小川 花子" appID="oops"/></TPT>',
        "ait": "<ApplicationList><Application><controlCode>KILL</controlCode><URLBase>a</URLBase>\n"
        "\t<appName>小川 花子</appName><orgId>1</orgId><appId>oops</appId></Application></ApplicationList>",
        "sheet": "event\t名前\ttime\n得点\t小川 花子\toops\n",
    }
    result = check({name: text.replace("\n", end).encode(encoding) for name, text in files.items()})
    expected = [(name, 2, text.split("\n")[1].index("oops") + 1, "error", "oops") for name, text in files.items()]
    assert [fault[:5] for fault in result.faults] == expected


def test_each_index_of_a_scripted_definition_is_run_against_its_schema(check):
    assert "run on indexes 1 to 2: no faults" in check(SCRIPTED).out
    broken = check(SCRIPTED.replace("200},", '"hot"},\n  null,\n  {event: "end"}'))
    assert broken.pointed() == [(5, '{event: "焼く", celsius: "hot"}'), (6, "null")]
    assert re.search(r"index 2.*/celsius.*schema_mismatch", broken.out) and "indexes 1 to 4" in broken.out
    assert "indexes 0 to 1: no faults" in check(SCRIPTED.replace(" - 1", "")).out
    by_case = "schema = {required: ['a']}; get_data = ({index}) => ({1: {a: 1}, 7: {}})[index]"
    assert re.search("index 7.*schema_mismatch", check(by_case).out)
    assert "not run" in check("schema = {required: ['a']}; get_data = EM => EM").out


def test_warnings_alone_are_no_failure(check):
    for date, words in [("2020-01-01", "expired"), ("soon", "cannot be read"), ("03/04/2999", "could be the month")]:
        result = check(SCRIPTED.replace("2999-04-13", date))
        assert (result.code, result.pointed("warning")) == (0, [(1, date)]) and words in result.out
    assert '"焼く"' in check(SCRIPTED + 'var subjects = ["予熱"];').faults[0][5]
    room = 244 - len(json.dumps(inline(text="")))
    result = check(lines_of(inline(text="a" * room), inline(text="a" * (room + 1)), {"private_data": "plain" * 99}))
    assert (result.code, result.pointed("warning")) == (0, [(2, "}")]) and "245 bytes" in result.out


def test_messages_fail_in_check_as_they_do_in_the_gateway(check, web):
    url = web.add("/show.js", MATCH)
    messages = [
        internal(url, index=[2, 1], time="1:00"),
        internal(url, index=[3, 1], time="1:00"),
        internal(url, index=[1, 1]),
        internal(url, index=[1, 2], time="1:00"),
        internal("ftp://tv.test/show.js", index=[1, 1], time="1:00"),
        {"is_transposable": True, "sEM_source_type": "inside"},
        inline(),
    ]
    bodies = lines_of(*({"private_data": one} for one in messages))
    reasons = [event.get("reason") for event in scan(bodies.encode(), "--allow-host", web.host)[0]]
    assert len(set(reasons)) == 6
    for text in [bodies, lines_of(*messages)]:
        result = check({"show.js": MATCH, "messages": text})
        told = {
            line: words for name, line, _, level, _, words in result.faults if (name, level) == ("messages", "error")
        }
        assert {line: re.search(r"\((\w+)\)$", words)[1] for line, words in told.items()} == {
            line: reason for line, reason in enumerate(reasons, 1) if reason
        }
        assert result.faults[0][:2] == ("show.js", 2) and (2, "[3, 1]") in result.pointed()
    assert check(MATCH, "--message", '{"index": [2, 1], "time": "1:00"}').code == 0
    assert "--message 2" in check(MATCH, "--message", '{"index": [2, 1], "time": ""}', "--message", "{}").out


def test_a_message_that_would_stay_plain_is_explained(check):
    text = '{"is_transposable": "true", "sEM": {}}\n{"is_transposible": true, "sEM": {}}\n'
    result = check(text + '\n{"is_transposable": true,\n[]\n')
    assert result.pointed() == [(1, '"true"'), (2, "{"), (4, ""), (5, "[")]
    assert result.pointed("warning") == [(2, "is_transposible")]


def test_a_runaway_definition_is_stopped(check):
    result = check(
        {"loop": "get_data = EM => { while (EM.index); }", "builtin": "get_sEM = () => new Array(2e9).join('')"}
    )
    assert result.code == 1 and "for index 1, the script ran past" in result.out
    assert {fault[0] for fault in result.faults} == {"loop", "builtin"}


@pytest.mark.parametrize("dialect", [Tdo(), Application()])
def test_an_amt_is_held_to_its_tpt_in_any_packaging(check, dialect):
    tpt = dialect.tpt("a/b", dialect.app("a.html", dialect.event(1, "data", json.dumps(inline()))))
    amt = dialect.amt("a/b", "\n", dialect.activation(1, 0), "\n", dialect.activation(2, 5))
    parts = f"--cut\r\nContent-Type: text/xml\r\n\r\n{tpt}\r\n--cut\r\n\r\n{amt}\r\n--cut--\r\n"
    for files, line in [({"tpt": tpt, "amt": amt}, 3), (tpt + "\n" + amt, 4), (parts, 9)]:
        ((_, at, _, _, pointed, words),) = check(files).faults
        assert (at, pointed[-1]) == (line, "2") and "unknown_event" in words
    assert check(amt).pointed("warning") == [(1, "AMT")]
    assert check(tpt + amt.replace("a/b", "a/c")).pointed() == [(1, "a/c")]
    assert "boundary" in check(parts.removesuffix("--cut--\r\n")).out


def test_every_event_that_the_gateway_loses_has_an_error(check, gateway, web):
    em = base64.b64encode(b'{"is_transposable": true}').decode()
    events = [
        '<Event eventID="1" action="exec"><Data>UTE=</Data></Event>',
        '<Event eventID="2" action="exce"><Data>UTE=</Data></Event>',
        '<Event eventID="3" action="exec"><Data>not base64!</Data></Event>',
        '<Event eventID="0x4" action="exec"><Data>UTE=</Data></Event>',
        '<Evnt eventID="5" action="exec"><Data>UTE=</Data></Evnt>',
        '<Event eventID=6 action="exec"><Data>UTE=</Data></Event>',
        f'<Event eventID="7" action="exec"><Data>{em}</Data></Event>',
        '<event EventId="8" action=" EXEC " destination="3" novel="x"><data>UTE=</data></event>',
        '<Event eventID="9" action="exec"><Data>UTE=</Data>',
        '<Event eventID="10" action="exec"><Data>UTE=</Data></Event>',
    ]
    table = Tdo().tpt(f"{web.host}/t", Tdo().app("a.html", "\n".join(events)))
    web.add("/t", table)
    listener, lost = gateway.events(), set()
    for number in range(1, len(events) + 1):
        trigger(gateway, f"{web.host}/t?e=1.{number}")
        lost |= {number} if "reason" in next_of(listener, "tv.message") else set()
    result = check(table)
    assert {line for line, _ in result.pointed()} == lost == {2, 3, 4, 5, 6, 7, 10}
    assert result.pointed("warning") == [(9, "Event")] and "is it exec?" in result.out


def test_an_xml_ait_agrees_with_the_gateway(check):
    entries = xml_entry(1, "http://a/"), xml_entry("1f", "http://a/"), xml_entry(3, "javascript:", control="AUTOSTRT")
    started = {event["data"]["app"]: event["data"]["url"] for event in scan(xml_ait(*entries).encode())[0]}
    assert started == {"7.1": "http://a/app1.html", "7.3": None}
    result = check(xml_ait(*entries))
    assert [text for _, text in result.pointed()] == [
        "1f",
        "AUTOSTRT",
        "javascript:",
    ] and "2 applications" in result.out
    assert "cut short" in check(xml_ait(*entries).removesuffix("</isdb:ServiceDiscovery>")).out


def test_a_binary_ait_has_its_faults_placed_by_byte(check):
    good = ait_section(entry(1, "http://a/"), entry(2, "http://b/"))
    assert "binary AIT with 4 applications: no faults" in check(good * 2).out
    assert good[-4:].hex() in check(good[:-1] + bytes([good[-1] ^ 1])).faults[0][5]
    assert check(good + good[:20]).pointed() == [(len(good) + 1, good[1:3].hex(" "))]
    assert check(ait_section(entry(1, "http://a/", control=0x63))).pointed() == [(18, "63")]


def test_real_aits_have_no_errors(corpus):
    files = "arib/nhk-sample.ait.xml", "dvb/ait-typical.section", "dvb/ait-no-url-base.section"
    result = Result(semcast("check", *(corpus / name for name in files)))
    assert result.code == 0 and "nhk-sample.ait.xml: AIT with 1 application: no faults" in result.out


def test_a_cue_sheet_is_read_in_the_encoding_that_is_named(check):
    assert "3 cues from 1.500 s to 83.000 s, 1 of them live" in check("Time;Event\n1:23;b\n1,5;a\nlive;c\n").out
    sheet = "time,event,name\n1,гол,Иванов\nскоро,гол,Петров\n2,фол,\n".encode("cp1251")
    assert check(sheet, "--encoding", "windows-1251").pointed() == [(3, "скоро")]
    assert semcast("check", "-", "--encoding", "klingon").returncode == 2


def test_outside_text_cannot_steer_the_terminal(check):
    evil = "\x1b[2J\x9b\u202e\x07"
    files = {
        "a\x1b[1m": f"get_sEM = () => {{ throw new Error({json.dumps(evil + chr(10))}) }} // {evil}",
        "b": f'<TPT id="a" tptVersion="1"><TDO appName="{evil}" appID="oops"/></TPT>',
    }
    result = check(files)
    assert (
        len(result.faults) == 2 and result.faults[1][4] == "oops" and not re.search("[\x1b\x9b\u202e\x07]", result.out)
    )


def test_other_files_are_named_and_do_not_stop_the_rest(tmp_path):
    for name, content in {
        "empty": b"",
        "page": b"<!doctype html><p>404",
        "book": b"PK\3\4",
        "noise": bytes(range(256)),
    }.items():
        (tmp_path / name).write_bytes(content)
    done = semcast(
        "check", "--json", *sorted(tmp_path.iterdir()), tmp_path / "missing", "/dev/zero", "-", stdin=b'{"sEM": 1,}'
    )
    faults = [json.loads(line) for line in done.stdout.splitlines()]
    words = ["workbook", "empty", "not a definition", "HTML", "No such file", "limit", "trailing comma"]
    assert (
        done.returncode == 1
        and [word in fault["message"] for word, fault in zip(words, faults, strict=True)] == [True] * 7
    )
    assert "takes 1 MiB" in semcast("check", "-", stdin=b"<TPT/>" * 200_000).stdout
    assert (faults[-1]["file"], faults[-1]["line"], faults[-1]["column"]) == ("-", 1, 11)


def test_ten_thousand_faults_on_one_line_are_all_told(check):
    table = (
        '<TPT id="a" tptVersion="1"><TDO appID="1">' + '<Event eventID="x" action="exec"/>' * 10_000 + "</TDO></TPT>"
    )
    result = check(table)
    assert result.pointed() == [(1, "x")] * 10_000 and result.faults[-1][2] == table.rindex('"x"') + 2
    assert max(map(len, result.out.splitlines())) < 300
