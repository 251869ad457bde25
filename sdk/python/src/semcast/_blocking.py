"""The blocking client. An event loop in the background answers the gateway's pings while the program is busy."""

import asyncio
import os
import threading
from collections.abc import Coroutine
from ssl import SSLContext
from typing import Any, Generic, Self, TypeVar, Unpack

from ._apps import Launch
from ._client import TIMEOUT, AsyncClient, Pairing, PrivateData
from ._discovery import Gateway, async_find
from ._events import Event
from ._link import Link
from ._playback import PlaybackDetails, ReportedState
from ._replies import Reply
from ._subscription import QUIET, AsyncSubscription, Options

T = TypeVar("T")
_lock = threading.Lock()
# By process id, since a forked child does not inherit the thread.
_loops: dict[int, asyncio.AbstractEventLoop] = {}


def _run(work: Coroutine[Any, Any, T]) -> T:
    with _lock:
        if (loop := _loops.get(os.getpid())) is None:
            loop = _loops[os.getpid()] = asyncio.new_event_loop()
            threading.Thread(target=loop.run_forever, name="semcast", daemon=True).start()
    future = asyncio.run_coroutine_threadsafe(work, loop)
    try:
        return future.result()
    finally:
        future.cancel()
        # A raised error holds this frame, and through the future itself; that cycle would keep a link open.
        del future


def find(timeout: float = 5, *, id: str | None = None) -> Gateway:
    """The first gateway to answer on the local network, or the one with this `id`. Else raises `Unreachable`."""
    return _run(async_find(timeout, id=id))


class Stream(Generic[T]):
    """A blocking iterator that reconnects by itself. Another thread may close it."""

    def __init__(self, link: Link[T]) -> None:
        self._link = link
        _run(link.open())

    def next(self, timeout: float | None = None) -> T | None:
        """The next item, or None once closed. Raises `TimeoutError` after `timeout` seconds, and loses nothing."""

        async def take() -> T | None:
            async with asyncio.timeout(timeout):
                return await anext(self._link, None)

        return _run(take())

    def close(self) -> None:
        """Hangs up for good, and ends the iteration."""
        _run(self._link.close())

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> T:
        if (item := self.next()) is None:
            raise StopIteration
        return item

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Subscription(Stream[Event]):
    """Events in order, each once, across broken links and restarts."""

    _link: AsyncSubscription

    @property
    def cursor(self) -> str | None:
        """What a later run gives as `after` to go on from here."""
        return self._link.cursor


class Client:
    """`AsyncClient` without asyncio: the same arguments and methods, which block."""

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        ssl: SSLContext | None = None,
        timeout: float = TIMEOUT,
    ) -> None:
        self._client = AsyncClient(url, token, ssl=ssl, timeout=timeout)

    @staticmethod
    def pair(url: str, code: str, name: str, *, ssl: SSLContext | None = None) -> Pairing:
        """Trades a code from `semcast pair` for a token."""
        return _run(AsyncClient.pair(url, code, name, ssl=ssl))

    def events(self, **options: Unpack[Options]) -> Subscription:
        """Connects, and gives live events of known types and every `Gap`. `AsyncClient.events` has the options."""
        return Subscription(self._client.events(**options))

    def replies(self, *, quiet: float = QUIET, wait: bool = False) -> Stream[Reply]:
        """Connects, and gives what devices say to the TV. Needs a TV's token."""
        return Stream(self._client.replies(quiet=quiet, wait=wait))

    def reply(self, data: object) -> int:
        """Sends text or JSON to the TV's app, and tells how many apps got it."""
        return _run(self._client.reply(data))

    def send(self, private_data: PrivateData) -> Event | None:
        """Sends a message as a TV, and gives its stored event; None for a prefetch. It is never retried."""
        return _run(self._client.send(private_data))

    def report_playback(
        self, state: ReportedState, position: float | None = None, **details: Unpack[PlaybackDetails]
    ) -> list[str]:
        """Tells what a player is doing, as a TV, and gives the gateway's warnings. `AsyncClient` has the fields."""
        return _run(self._client.report_playback(state, position, **details))

    def trigger(self, trigger: str, *, direct: bool = False, source: str | None = None) -> None:
        """Sends a trigger as a TV, such as `tv.example/quiz?m=3e8`. With `direct`, its locator is the application."""
        _run(self._client.trigger(trigger, direct=direct, source=source))

    def apps(self) -> list[dict[str, Any]]:
        """The applications for this role that are not released: the JSON of `/v1/apps`."""
        return _run(self._client.apps())

    def start_app(self, app: str, *, source: str | None = None) -> None:
        """Starts a listed application, as a TV. An `App` event tells the outcome, here and below."""
        _run(self._client.start_app(app, source=source))

    def start_ait(self, ait_uri: str, **launch: Unpack[Launch]) -> None:
        """Starts an application of an AIT, as a TV."""
        _run(self._client.start_ait(ait_uri, **launch))

    def replace_app(self, app: str, ait_uri: str, **launch: Unpack[Launch]) -> None:
        """Starts an application of an AIT and ends `app`, as a TV."""
        _run(self._client.replace_app(app, ait_uri, **launch))

    def stop_app(self, app: str, *, source: str | None = None) -> None:
        """Releases an application, as a TV."""
        _run(self._client.stop_app(app, source=source))

    def now(self) -> dict[str, Any]:
        """What is on now: the JSON of `/v1/now`."""
        return _run(self._client.now())
