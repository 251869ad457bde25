"""`GET /v1/tv`, where devices' replies reach the TV."""

from dataclasses import dataclass
from typing import Any

from websockets.asyncio.client import ClientConnection

from ._json import object_of
from ._link import Link


@dataclass(frozen=True)
class Reply:
    """What a device said to the TV. `device` is its id."""

    device: str
    name: str
    data: Any


class AsyncReplies(Link[Reply]):
    """Devices' replies. It reconnects, but the gateway keeps none, so those sent meanwhile are lost."""

    async def _dial(self) -> ClientConnection:
        return await self._endpoint.dial("/v1/tv")

    def _take(self, frame: str | bytes) -> Reply | None:
        reply = object_of(frame)
        if reply.get("type") != "reply":
            return None
        return Reply(str(reply.get("device") or ""), str(reply.get("name") or ""), reply.get("data"))
