"""React to what happens on TV, through a semcast gateway."""

from ._blocking import Client, Stream, Subscription, find
from ._client import AsyncClient, Pairing
from ._device import Device
from ._discovery import Gateway, async_find
from ._errors import Error, Refused, Unauthorized, Unreachable
from ._events import App, Break, Content, Event, Gap, Message, Playback, Programme, Sem, Source
from ._replies import AsyncReplies, Reply
from ._subscription import AsyncSubscription

__all__ = [
    "App",
    "AsyncClient",
    "AsyncReplies",
    "AsyncSubscription",
    "Break",
    "Client",
    "Content",
    "Device",
    "Error",
    "Event",
    "Gap",
    "Gateway",
    "Message",
    "Pairing",
    "Playback",
    "Programme",
    "Refused",
    "Reply",
    "Sem",
    "Source",
    "Stream",
    "Subscription",
    "Unauthorized",
    "Unreachable",
    "async_find",
    "find",
]
