"""Configures a gateway's outlets, and reads their health."""

import base64
import json
import queue
import time
from types import SimpleNamespace

from harness import PATIENCE, event_of, until
from standardwebhooks import Webhook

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


class Receiver:
    """A webhook's server. It gives its `answers` in turn, each a status and headers, and then 204."""

    def __init__(self, web, *answers, path="/hook"):
        self.answers, self.deliveries = list(answers), queue.Queue()
        self.url = web.add(path, self.receive)

    def receive(self, request):
        body = request.rfile.read(int(request.headers["content-length"]))
        headers = {name.lower(): value for name, value in request.headers.items()}
        status, extra = self.answers.pop(0) if self.answers else (204, {})
        self.deliveries.put(SimpleNamespace(body=body, headers=headers, at=time.monotonic()))
        request.answer(status=status, **extra)

    def next(self):
        delivery = self.deliveries.get(timeout=PATIENCE)
        Webhook(SECRET).verify(delivery.body, delivery.headers)
        delivery.event = event_of(delivery.body)
        assert delivery.headers["webhook-id"] == delivery.event["id"]
        return delivery
