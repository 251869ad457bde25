"""`GET /v1/events`."""

from collections.abc import Iterable
from typing import TypedDict, Unpack
from urllib.parse import quote, urlencode

from websockets.asyncio.client import ClientConnection

from ._cursor import Cursor
from ._endpoint import Endpoint
from ._events import Event
from ._link import Link

QUIET = 15.0


class Options(TypedDict, total=False):
    type: str | Iterable[str]
    subject: str | Iterable[str]
    source: str | Iterable[str]
    after: str | None
    replayed: bool
    quiet: float
    wait: bool


def _comma_list(wanted: str | Iterable[str]) -> str:
    entries = [wanted] if isinstance(wanted, str) else list(wanted)
    if any(not entry or "," in entry for entry in entries):
        raise ValueError(f"a filter's entry cannot be empty or hold a comma; give several as a list: {entries}")
    return ",".join(entries)


class AsyncSubscription(Link[Event]):
    """Events in order, each once, across broken links and restarts. One task at a time may iterate it."""

    def __init__(self, endpoint: Endpoint, **options: Unpack[Options]) -> None:
        # A misspelt filter would otherwise let everything through.
        if unknown := options.keys() - Options.__optional_keys__:
            raise TypeError(f"unknown options: {', '.join(sorted(unknown))}")
        super().__init__(endpoint, options.get("quiet", QUIET), options.get("wait", False))
        self._cursor = Cursor(options.get("after"), options.get("replayed", False))
        self._filter = {
            "type": _comma_list(options.get("type", ())),
            "subject": _comma_list(options.get("subject", ())),
            "source": _comma_list(options.get("source", ())),
        }

    @property
    def cursor(self) -> str | None:
        """What a later run gives as `after` to go on from here."""
        return self._cursor.after

    async def _dial(self) -> ClientConnection:
        query = {name: value for name, value in {**self._filter, "after": self.cursor}.items() if value}
        socket = await self._endpoint.dial(f"/v1/events?{urlencode(query, quote_via=quote)}")
        self._cursor.opened(socket.response.headers.get("Semcast-Sequence") if socket.response else None)
        return socket

    def _take(self, frame: str | bytes) -> Event | None:
        return self._cursor.take(frame)
