"""The guide's commands, as they are written but for their ports."""

import json
import re
import shlex
import subprocess

from harness import BINARY, ENV, PATIENCE, ROOT, until
from peer import free_port
from playwright.sync_api import expect

pytest_plugins = ["browser"]
SHIM = """#!/bin/sh
case $1 in
  serve) exec {binary} "$@" --no-discovery --listen 127.0.0.1:0 ;;
  origin) exec {binary} "$@" --listen 127.0.0.1:{origin} ;;
  pair) exec {binary} "$@" --no-discovery ;;
esac
exec {binary} "$@"
"""


def test_the_guide_ends_in_a_phone_that_reacts(tmp_path, visit, pair_phone):
    origin, text = free_port(), (ROOT / "docs/guide.md").read_text()
    text = text.replace(":8245", f":{origin}").replace(":5244", f":{free_port()}")
    sheet, mux, start_origin, scan, serve, pair, play = re.findall(r"```sh\n(.*?)```", text, re.DOTALL)
    (tmp_path / "semcast").write_text(SHIM.format(binary=shlex.quote(BINARY), origin=origin))
    (tmp_path / "semcast").chmod(0o755)
    env = ENV | {"PATH": f"{tmp_path}:{ENV['PATH']}", "XDG_DATA_HOME": str(tmp_path / "home")}
    options, started = {"cwd": tmp_path, "env": env, "stdin": subprocess.DEVNULL}, []

    def run(block):
        return subprocess.check_output(["bash", "-ec", block], timeout=PATIENCE, text=True, **options)

    def start(block):
        in_front = re.sub("(?m)^semcast", "exec semcast", block.rstrip("&\n"))
        started.append(subprocess.Popen(["bash", "-ec", in_front], **options))

    try:
        run("ffmpeg -v error -f lavfi -i color=s=64x36 -t 120 -c:v libx264 -preset ultrafast match.mp4")
        run(sheet + mux)
        start(start_origin)
        until((tmp_path / "show/.semcast/address").exists)
        assert [json.loads(line)["subject"] for line in run(scan).splitlines()] == ["kick_off", "foul"]
        assert "foul" in (tmp_path / "match.html").read_text()
        start(serve)
        until((tmp_path / "home/semcast/address").exists)
        phone = pair_phone(None, link=json.loads(run(pair))["url"])
        edited = tmp_path / "show/match.csv"
        edited.write_text(edited.read_text().replace("foul,Taro", "foul,Jiro"))
        start(play)
        expect(phone.locator("main")).to_contain_text(re.compile("foul.*Jiro.*kick off", re.DOTALL))
        token = (tmp_path / "show/.semcast/owner-token").read_text().strip()
        operator = visit(f"http://127.0.0.1:{origin}/#token={token}")
        operator.get_by_role("combobox", name="player").select_option(label="Hanako")
        operator.get_by_role("button", name="goal").click()
        expect(phone.locator("#stage")).to_contain_text(re.compile("goal.*Hanako"))
    finally:
        for process in started:
            process.kill()
            process.wait()
