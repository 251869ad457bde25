"""The Debian package, unpacked and used from where it lands."""

import json
import os
import re
import runpy
import subprocess

import harness
import pytest
from harness import BINARY, ROOT, Gateway, inline


def output(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


def test_the_package_runs_the_main_job_with_every_line_of_its_config(tmp_path, monkeypatch):
    settings = {"SEMCAST_BIN": BINARY, "DEB_DIR": str(tmp_path), "DPKG_DEB_COMPRESSOR_TYPE": "none"}
    package, root = output(ROOT / "packaging/deb", env=os.environ | settings).strip(), tmp_path / "root"
    output("dpkg-deb", "--extract", package, root)
    assert "libc6" in output("dpkg-deb", "--field", package, "Depends")
    assert "semcast\\-serve" in output("zcat", root / "usr/share/man/man1/semcast.1.gz")
    assert "rusqlite" in (root / "usr/share/doc/semcast/copyright").read_text()
    complete = 'source "$0"; COMP_WORDS=(semcast do); COMP_CWORD=1; _semcast semcast do semcast; echo $COMPREPLY'
    assert output("bash", "-c", complete, root / "usr/share/bash-completion/completions/semcast") == "doctor\n"

    # Its examples, pointed at a loopback port on which nothing listens.
    config = re.sub(r"(?m)^#(?!#)", "", (root / "etc/semcast/semcast.toml").read_text())
    config = config.replace("SECRET", "A" * 40)
    (tmp_path / "all.toml").write_text(re.sub(r"//\w+\.local(:\d+)?", "//127.0.0.1:1", config))
    monkeypatch.setattr(harness, "BINARY", str(root / "usr/bin/semcast"))
    gateway = Gateway(tmp_path / "data", "--config", tmp_path / "all.toml", "--offline")
    try:
        listener = gateway.events("type=tv.sem")
        assert gateway.run("send", json.dumps(inline())).returncode == 0
        assert listener.next()["subject"] == "goal"
    finally:
        gateway.close()


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("GPL-3.0-only OR MIT", True),
        ("Unlicense/MIT", True),
        ("(MIT OR Apache-2.0) AND Unicode-3.0", True),
        ("(MIT OR Apache-2.0) AND GPL-3.0-only", False),
        ("MIT AND (MPL-2.0 OR GPL-2.0-only)", False),
        ("", False),
    ],
)
def test_a_licence_counts_only_if_some_choice_is_wholly_allowed(expression, expected):
    assert runpy.run_path(str(ROOT / "packaging/licences.py"))["is_allowed"](expression) is expected
