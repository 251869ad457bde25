"""Skips a test whose tools `tests/run` could not install."""

import contextlib
import shutil
from pathlib import Path

import pytest
from harness import ROOT

# A test that starts one of these itself is skipped at that point.
PROGRAMS = {"dpkg-deb", "ffmpeg", "ffprobe", "ip", "mosquitto_passwd", "node", "npm", "openssl", "prlimit"}
NODE_MODULES = ROOT / "node_modules"
JS_SDK = ROOT / "sdk/js/dist"
# What tests need in a way that cannot be noticed so, such as through a script. A key names a module, a test, a
# fixture or a parameter.
INDIRECT_NEEDS = {
    "test_guide": ["ffmpeg"],
    "test_the_package_runs_the_main_job_with_every_line_of_its_config": ["dpkg-deb", "dpkg-shlibdeps"],
    "test_js_sdk": ["node", JS_SDK],
    "test_js_video": ["node", JS_SDK],
    "test_web_samples": [JS_SDK],
    "converter": [JS_SDK],
    "js": ["node", JS_SDK],
    "NodeClient": ["node", JS_SDK],
}


@contextlib.contextmanager
def skipping_missing_programs():
    try:
        yield
    except FileNotFoundError as error:
        if error.filename in PROGRAMS and not shutil.which(error.filename):
            pytest.skip(f"{error.filename} is not installed")
        if Path(str(error.filename)).is_relative_to(NODE_MODULES) and not NODE_MODULES.exists():
            pytest.skip("the JavaScript packages are not installed: run npm ci")
        raise


def skip_if_needs_are_missing(item):
    parameters = item.callspec.id.split("-") if hasattr(item, "callspec") else []
    for key in [item.path.stem, item.originalname, *item.fixturenames, *parameters]:
        for need in INDIRECT_NEEDS.get(key, []):
            if isinstance(need, Path) and not need.exists():
                item.add_marker(pytest.mark.skip(reason=f"{need.relative_to(ROOT)} is not built: run npm run build"))
            elif isinstance(need, str) and not shutil.which(need):
                item.add_marker(pytest.mark.skip(reason=f"{need} is not installed"))
