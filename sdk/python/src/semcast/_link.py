"""A WebSocket to the gateway that mends itself."""

import asyncio
import logging
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Generic, Self, TypeVar

from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed

from ._backoff import Backoff
from ._endpoint import Endpoint
from ._errors import REVOKED, Error, Refused, Unauthorized, Unreachable

T = TypeVar("T")
log = logging.getLogger("semcast")


class Link(ABC, Generic[T]):
    """Reads only while its program waits for the next item, so cancelling that wait loses nothing."""

    _socket: ClientConnection | None = None

    def __init__(self, endpoint: Endpoint, quiet: float, wait: bool) -> None:
        if not quiet > 0:
            raise ValueError("quiet is a positive number of seconds")
        self._endpoint, self._quiet, self._persists = endpoint, quiet, wait
        self._backoff, self._redial_at = Backoff(), 0.0
        self._fatal: Error | None = None
        self._closed = asyncio.Event()

    @abstractmethod
    async def _dial(self) -> ClientConnection: ...

    @abstractmethod
    def _take(self, frame: str | bytes) -> T | None: ...

    async def open(self) -> None:
        """Connects now. Otherwise the first iteration does."""
        self._loop = asyncio.get_running_loop()
        while self._socket is None and not self._closed.is_set():
            if self._fatal:
                raise self._fatal
            if self._redial_at > self._loop.time():
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(self._redial_at):
                        await self._closed.wait()
                        return
            try:
                self._socket = await self._dial()
            except Unauthorized as error:
                self._fatal = error
            except (Unreachable, Refused) as error:
                if not self._persists or isinstance(error, Refused) and error.status in (400, 403):
                    raise
                self._redial_later(error)
        self._persists = True
        if self._closed.is_set():
            await self.close()

    async def close(self) -> None:
        """Hangs up for good, and ends the iteration."""
        self._closed.set()
        socket, self._socket = self._socket, None
        if socket:
            await socket.close()

    async def __aenter__(self) -> Self:
        await self.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> T:
        while True:
            await self.open()
            if (socket := self._socket) is None:
                raise StopAsyncIteration
            try:
                frame = await self._receive(socket)
            except (ConnectionClosed, TimeoutError) as error:
                socket.transport.abort()
                self._socket = None
                if isinstance(error, ConnectionClosed) and error.rcvd and error.rcvd.code == REVOKED:
                    self._fatal = Unauthorized("the owner revoked this token, so pair again")
                elif not self._closed.is_set():
                    self._redial_later(error)
                continue
            self._backoff.reset()
            if (item := self._take(frame)) is not None:
                return item

    async def _receive(self, socket: ClientConnection) -> str | bytes:
        pong = None
        while True:
            try:
                async with asyncio.timeout(self._quiet):
                    return await socket.recv()
            except TimeoutError:
                if pong and not pong.done():
                    raise TimeoutError("the gateway answered no ping") from None
            if pong:
                self._backoff.reset()
            async with asyncio.timeout(self._quiet):
                pong = asyncio.ensure_future(await socket.ping())

    def _redial_later(self, cause: Exception) -> None:
        pause = self._backoff.pause()
        self._redial_at = self._loop.time() + pause
        log.info("redialling %s in %.1f s: %s", self._endpoint.url, pause, cause)

    def __del__(self) -> None:
        # A loop that is left with `break` must not leave a listener behind at the gateway.
        if self._socket:
            with suppress(RuntimeError):
                self._loop.call_soon_threadsafe(self._socket.transport.abort)
