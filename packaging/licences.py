#!/usr/bin/env python3
"""Fails if a crate in the binary has a licence that is not allowed. With --notices, prints the licences' texts."""

import re
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from json import loads
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
ALLOWED = {"0BSD", "Apache-2.0", "BSD-2-Clause", "BSD-3-Clause", "ISC", "MIT", "MIT-0", "Unicode-3.0", "Zlib"}
# It holds only Unicode's table of JIS X 0208, under the terms that table was published with.
EXCEPTIONS = {"kradical_jis": "Unicode-TOU"}
PLATFORMS = ["x86_64-unknown-linux-gnu", "aarch64-unknown-linux-gnu"]
LICENCE_FILE = re.compile(r"licen[cs]e|copying|notice", re.IGNORECASE)


def is_allowed(expression: str) -> bool:
    """Of an SPDX expression, or the older form with slashes."""
    while group := re.search(r"\(([^()]*)\)", expression):
        expression = expression.replace(group[0], "MIT" if is_allowed(group[1]) else "refused")
    choices = re.split(r" OR |/", expression)
    return any(all(one.split(" WITH ")[0].strip() in ALLOWED for one in choice.split(" AND ")) for choice in choices)


def crates() -> Iterator[dict[str, Any]]:
    """Those from outside the project that the binary is built from."""
    platforms = [f"--filter-platform={platform}" for platform in PLATFORMS]
    command = ["cargo", "metadata", "--locked", "--format-version=1", *platforms]
    metadata = loads(subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout)
    packages = {package["id"]: package for package in metadata["packages"]}
    needs = {
        node["id"]: [dep["pkg"] for dep in node["deps"] if any(use["kind"] != "dev" for use in dep["dep_kinds"])]
        for node in metadata["resolve"]["nodes"]
    }
    found = [key for key, package in packages.items() if package["name"] == "semcast"]
    for key in found:
        found.extend(needed for needed in needs[key] if needed not in found)
    return (packages[key] for key in sorted(found) if packages[key]["source"])


def notices(used: list[dict[str, Any]]) -> str:
    holders: dict[str, list[str]] = defaultdict(list)
    for crate in used:
        files = (path for path in sorted(Path(crate["manifest_path"]).parent.iterdir()) if path.is_file())
        texts = [path.read_text(errors="replace").strip() for path in files if LICENCE_FILE.match(path.name)]
        for text in texts or [f"Licensed under {crate['license']}."]:
            holders[text].append(f"{crate['name']} {crate['version']}")
    own = [(ROOT / name).read_text() for name in ("LICENSE-MIT", "LICENSE-APACHE")]
    others = (f"{'=' * 80}\n{', '.join(names)}\n\n{text}\n" for text, names in holders.items())
    return "\n".join(
        ["semcast is under either of the first two licences. The rest are its libraries'.\n", *own, *others]
    )


def main() -> int:
    used = list(crates())
    refused = [
        crate
        for crate in used
        if not is_allowed(crate["license"] or "") and EXCEPTIONS.get(crate["name"], "none") != crate["license"]
    ]
    for crate in refused:
        print(f"{crate['name']} {crate['version']}: the licence {crate['license']} is not allowed", file=sys.stderr)
    print(
        notices(used) if "--notices" in sys.argv else f"{len(used) - len(refused)} of {len(used)} licences are allowed"
    )
    return 1 if refused else 0


if __name__ == "__main__":
    sys.exit(main())
