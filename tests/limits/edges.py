"""What the tests of limits share."""

import contextlib
import http.client
import json
import socket
import time

import pytest
from harness import PATIENCE, semcast
from websockets.exceptions import ConnectionClosed

KIB, MIB = 1 << 10, 1 << 20
GOOD = "get_data = function () { return {event: 'goal'}; };"
NULL_PACKET = b"\x47\x1f\xff\x10" + b"\xff" * 184


def dial(host, source="127.0.0.1", patience=PATIENCE):
    address, port = host.split(":")
    return socket.create_connection((address, int(port)), patience, (source, 0))


class Caller:
    """One connection, with none of the harness's checks, for thousands of requests."""

    def __init__(self, host, token=None, source="127.0.0.1"):
        self.connection = http.client.HTTPConnection(host, timeout=PATIENCE, source_address=(source, 0))
        self.headers = {"authorization": f"Bearer {token}"} if token else {}

    def __call__(self, route, body=None):
        text = json.dumps(body) if isinstance(body, dict) else body
        self.connection.request(*route.split(), text and text.encode(), self.headers)
        answer = self.connection.getresponse()
        self.text = answer.read().decode(errors="replace")
        return answer.status

    def json(self):
        return json.loads(self.text)


def padded(value, size):
    """As JSON of exactly this many bytes."""
    return json.dumps(value)[:-1].ljust(size - 1) + "}"


def scanned(source, *options):
    """Like the harness's `scan`, without its check of each event."""
    piped = isinstance(source, bytes)
    done = semcast("scan", "--offline", *options, "-" if piped else source, stdin=source if piped else b"")
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()], done.stderr


def passes(done):
    assert done.returncode == 0, done.stdout[-500:] + done.stderr[-500:]
    return done.stdout + done.stderr


def refusal(done):
    """What a command said as it failed in good order. One that meets a cap dies of a signal instead."""
    assert done.returncode in (1, 2), (done.returncode, done.stderr[-500:])
    return done.stdout + done.stderr


def close_code(peer):
    with pytest.raises(ConnectionClosed) as closed:
        while True:
            peer.recv(PATIENCE)
    return closed.value.rcvd and closed.value.rcvd.code


@contextlib.contextmanager
def lasting(seconds, slack=3):
    """The block is a wait of the product's. It may end late on a busy machine, but hardly early."""
    start = time.monotonic()
    yield
    assert seconds - 0.5 <= time.monotonic() - start <= seconds + slack


def after(seconds, body):
    """A web server's answer that takes its time."""
    return lambda request: request.server.ending.wait(seconds) or request.answer(body)


def hanging_after(body):
    return lambda request: (request.answer(body), request.server.hang(request))
