"""Configures a gateway's outlets, and reads their health."""

import base64
import json

from harness import until

SECRET = "whsec_" + base64.b64encode(b"a secret for the tests and no one else").decode()


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(inner)}" for key, inner in value.items()) + " }"
    return json.dumps(value)


def config(folder, **kinds):
    """The options that give a gateway these outlets. Each kind is one table, or a list of them."""
    lines = []
    for kind, tables in kinds.items():
        for table in tables if isinstance(tables, list) else [tables]:
            lines += [f"[[{kind}]]", *(f"{key} = {toml(value)}" for key, value in table.items())]
    path = folder / "outlets.toml"
    path.write_text("\n".join(lines) + "\n")
    return "--offline", "--config", path


def health(gateway, name):
    (outlet,) = (one for one in gateway.http.get("/v1/outlets").json() if one["name"] == name)
    return outlet


def reaches(gateway, name, **wanted):
    """An outlet's health, once it has these values."""
    return until(lambda: wanted.items() <= (outlet := health(gateway, name)).items() and outlet)


def disclosed(gateway):
    """All that a gateway says of its outlets."""
    return gateway.log() + gateway.http.get("/v1/outlets").text + gateway.http.get("/metrics").text
