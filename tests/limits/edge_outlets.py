import time
from itertools import pairwise

import pytest
from edges import refusal
from harness import inline, semcast, until
from outlets import SECRET, config


def test_stale_after(serve, web, tmp_path):
    def options(time):
        return config(tmp_path, webhook={"url": web.add("/", ""), "secret": SECRET, "stale_after": time})

    serve(*options("3600s"))
    flags = ["--no-discovery", "--listen", "127.0.0.1:0", "--data-dir", tmp_path / "x"]
    assert "1h" in refusal(semcast("serve", *flags, *options("3601s")))


@pytest.mark.waits
def test_a_webhooks_answer_and_the_time_between_tries(serve, web, tmp_path):
    tries = []

    def answer(request):
        tries.append(time.monotonic())
        web.hang(request) if len(tries) == 1 else request.answer(status=503, connection="close")

    gateway = serve(*config(tmp_path, webhook={"url": web.add("/", answer), "secret": SECRET}))
    gateway.send(inline())
    until(lambda: len(tries) >= 8, 60)
    assert [b - a for a, b in pairwise(tries[:8])] == pytest.approx([5.25, 0.5, 1, 2, 4, 8, 8], abs=0.5)
