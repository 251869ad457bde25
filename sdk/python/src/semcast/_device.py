"""A device that the gateway finds and dials."""

import asyncio
from contextlib import AsyncExitStack, suppress
from os import PathLike
from pathlib import Path
from typing import Self

from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode

from ._cursor import Cursor
from ._discovery import advertised
from ._endpoint import MAX_FRAME
from ._errors import REVOKED, Unauthorized, Unreachable
from ._events import Event
from ._handshake import prove
from ._json import encode, object_of
from ._link import log
from ._memory import Memory

HANDSHAKE_TIMEOUT = 10


class Device:
    """Waits for a gateway's owner to approve it, and then gives events as a subscription does.

    Use it with `async with`, and iterate it with `async for`. Once revoked, it forgets its secret and the iteration
    raises `Unauthorized`; iterating again waits for a new approval.

    state: the file for its id, secret and cursor. Deleting that resets the device.
    host, port: where to listen. With port 0, `port` tells the one chosen.
    advertise: announce it by multicast. Otherwise the owner runs `semcast devices add ws://HOST:PORT/`.
    replayed: also give the events that it missed while it was away.
    check_address: turn off only behind a port forward, since it is what exposes a relaying impostor.
    """

    def __init__(
        self,
        name: str,
        state: str | PathLike[str],
        *,
        host: str = "0.0.0.0",
        port: int = 8245,
        advertise: bool = True,
        replayed: bool = False,
        check_address: bool = True,
    ) -> None:
        self.name, self.port, self._host = name, port, host
        self._advertise, self._replayed, self._check_address = advertise, replayed, check_address
        self._memory = Memory(Path(state))
        self._cursor = Cursor(self._memory.after, replayed)
        self._link: ServerConnection | None = None
        self._changed = asyncio.Event()
        self._is_open = self._was_revoked = False

    @property
    def paired(self) -> bool:
        """Whether an owner has approved it."""
        return self._memory.secret is not None

    async def reply(self, data: object) -> None:
        """Sends text or JSON to the TV's app. Raises `Unreachable` while the gateway is not connected."""
        if self._link:
            with suppress(ConnectionClosed):
                return await self._link.send(encode(type="reply", data=data))
        raise Unreachable("the gateway is not connected")

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            # A browser always sends an Origin, and no web page may pair with the device.
            listening = serve(self._attend, self._host, self.port, origins=[None], max_size=MAX_FRAME, close_timeout=1)
            server = await stack.enter_async_context(listening)
            host, self.port = next(iter(server.sockets)).getsockname()[:2]
            if self._advertise:
                await stack.enter_async_context(advertised(self.name, self._memory.id, host, self.port))
            self._running, self._is_open = stack.pop_all(), True
        return self

    async def __aexit__(self, *_: object) -> None:
        self._is_open = False
        self._switch_to(None)
        await self._running.aclose()
        self._keep_cursor()

    def __aiter__(self) -> Self:
        if not self._is_open:
            raise RuntimeError("a Device listens only inside `async with`")
        return self

    async def __anext__(self) -> Event:
        while self._is_open:
            if self._was_revoked:
                self._was_revoked = False
                raise Unauthorized("the owner revoked this device, which now waits for a new approval")
            self._changed.clear()
            if link := self._link:
                with suppress(ConnectionClosed):
                    frame = await link.recv()
                    if link is self._link and (event := self._cursor.take(frame)):
                        self._keep_cursor()
                        return event
                    continue
            await self._changed.wait()
        raise StopAsyncIteration

    def _keep_cursor(self) -> None:
        if self._cursor.after != self._memory.after:
            self._memory.keep(self._memory.secret, self._cursor.after)

    def _switch_to(self, link: ServerConnection | None) -> None:
        self._link = link
        self._changed.set()

    async def _attend(self, socket: ServerConnection) -> None:
        with suppress(ConnectionClosed, TimeoutError):
            async with asyncio.timeout(HANDSHAKE_TIMEOUT):
                opening, secret = object_of(await socket.recv()), self._memory.secret
                if opening.get("type") == "pair":
                    return await self._pair(socket, opening.get("secret"))
                if opening.get("type") != "hello" or secret is None:
                    return await _refuse(socket, "no hello" if secret else "not paired")
                if fault := await prove(socket, opening, secret, self._cursor.after, self._check_address):
                    return await _refuse(socket, fault)
            if secret == self._memory.secret:
                await self._follow(socket)

    async def _pair(self, socket: ServerConnection, secret: object) -> None:
        if self.paired:
            return await _refuse(socket, "already paired")
        if not isinstance(secret, str) or not secret or not secret.isprintable():
            return await _refuse(socket, "malformed secret")
        self._memory.keep(secret, None)
        await socket.send(encode(type="paired", id=self._memory.id, name=self.name))

    async def _follow(self, socket: ServerConnection) -> None:
        # The gateway redials only when it has given the old link up.
        if self._link:
            self._link.transport.abort()
        self._switch_to(socket)
        await socket.wait_closed()
        if socket.close_code == REVOKED and socket is self._link:
            self._cursor, self._was_revoked = Cursor(None, self._replayed), True
            self._switch_to(None)
            self._memory.keep(None, None)


async def _refuse(socket: ServerConnection, reason: str) -> None:
    log.info("hung up on %s: %s", socket.remote_address, reason)
    await socket.close(CloseCode.POLICY_VIOLATION, reason)
