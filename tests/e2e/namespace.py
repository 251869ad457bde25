"""Runs part of a test on one of a `Lan`'s hosts."""

import contextlib
import ctypes

from sealed import CLONE_NEWNET


@contextlib.contextmanager
def inside(host):
    """Moves this thread to the host. Sockets, threads and processes that it makes meanwhile stay there."""
    libc = ctypes.CDLL(None, use_errno=True)
    with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{host[-1]}") as there:
        assert libc.setns(there.fileno(), CLONE_NEWNET) == 0
        try:
            yield
        finally:
            assert libc.setns(home.fileno(), CLONE_NEWNET) == 0
