"""The asyncio client."""

import asyncio
import base64
import os
from dataclasses import dataclass, field
from ssl import SSLContext
from typing import Any, Unpack
from urllib.parse import urlencode

from ._apps import Launch
from ._endpoint import Endpoint
from ._events import Event, event_of
from ._playback import PlaybackDetails, ReportedState
from ._replies import AsyncReplies
from ._subscription import QUIET, AsyncSubscription, Options

TIMEOUT = 30.0
PrivateData = dict[str, Any] | str | bytes


@dataclass(frozen=True)
class Pairing:
    """A device's place at a gateway. Keep the token: it is given only once."""

    id: str
    token: str = field(repr=False)


def _setting(given: str | None, name: str) -> str:
    if not (value := (given or os.environ.get(f"SEMCAST_{name.upper()}", "")).strip()):
        raise ValueError(f"no {name} was given, and SEMCAST_{name.upper()} is not set")
    return value


def _given(**fields: object) -> dict[str, object]:
    return {name: value for name, value in fields.items() if value is not None}


class AsyncClient:
    """A gateway and a token, by default from `SEMCAST_URL` and `SEMCAST_TOKEN`. Making one dials nothing.

    `ssl` is for a gateway with a certificate of its own, and `timeout` bounds each wait for an answer, in seconds.
    """

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        ssl: SSLContext | None = None,
        timeout: float = TIMEOUT,
    ) -> None:
        self._endpoint = Endpoint(_setting(url, "url"), _setting(token, "token"), ssl, timeout)

    @staticmethod
    async def pair(url: str, code: str, name: str, *, ssl: SSLContext | None = None) -> Pairing:
        """Trades a code from `semcast pair` for a token."""
        endpoint = Endpoint(url, None, ssl, TIMEOUT)
        paired = await asyncio.to_thread(endpoint.request, "POST", "/v1/pair", code=code, name=name)
        return Pairing(paired["id"], paired["token"])

    def events(self, **options: Unpack[Options]) -> AsyncSubscription:
        """Live events of known types, and every `Gap`.

        type, subject, source: one value or several. An event must match one of each that is given.
        after: start after this sequence; "0" is all that is kept.
        replayed: also give events that were due before the link came up, such as those missed in an outage.
        quiet: seconds of silence before the link is probed. After as long again it is redialled.
        wait: keep trying if the first dial fails, instead of raising. Later dials always keep trying.
        """
        return AsyncSubscription(self._endpoint, **options)

    def replies(self, *, quiet: float = QUIET, wait: bool = False) -> AsyncReplies:
        """What devices say to the TV. Needs a TV's token."""
        return AsyncReplies(self._endpoint, quiet, wait)

    async def reply(self, data: object) -> int:
        """Sends text or JSON to the TV's app, and tells how many apps got it."""
        return int((await self._request("POST", "/v1/replies", data=data))["receivers"])

    async def send(self, private_data: PrivateData) -> Event | None:
        """Sends a message as a TV, and gives its stored event; None for a prefetch. It is never retried."""
        if isinstance(private_data, bytes):
            body: dict[str, object] = {"private_data_base64": base64.b64encode(private_data).decode()}
        else:
            body = {"private_data": private_data}
        answer = await self._request("POST", "/v1/messages", **body)
        return event_of(answer) if "id" in answer else None

    async def report_playback(
        self, state: ReportedState, position: float | None = None, **details: Unpack[PlaybackDetails]
    ) -> list[str]:
        """Tells what a player is doing, as a TV, and gives the gateway's warnings. It is never retried.

        position: seconds. Without it, the playhead runs on.
        file, title, kind, duration, rate, ids: a report that leaves them out speaks of the same item as the last.
        source: a stream or a recording to steer, from which the events then come.
        """
        answer = await self._request("POST", "/v1/playback", **_given(state=state, position=position, **details))
        return list(answer.get("warnings", []))

    async def trigger(self, trigger: str, *, direct: bool = False, source: str | None = None) -> None:
        """Sends a trigger as a TV, such as `tv.example/quiz?m=3e8`. With `direct`, its locator is the application."""
        await self._request("POST", "/v1/triggers", **_given(trigger=trigger, direct=direct, source=source))

    async def apps(self) -> list[dict[str, Any]]:
        """The applications for this role that are not released: the JSON of `/v1/apps`."""
        return await asyncio.to_thread(self._endpoint.listing, "/v1/apps")

    async def start_app(self, app: str, *, source: str | None = None) -> None:
        """Starts a listed application, as a TV. An `App` event tells the outcome, here and below."""
        await self._request("POST", "/v1/apps", **_given(app=app, source=source))

    async def start_ait(self, ait_uri: str, **launch: Unpack[Launch]) -> None:
        """Starts an application of an AIT, as a TV."""
        await self._request("POST", "/v1/apps", **_given(ait_uri=ait_uri, **launch))

    async def replace_app(self, app: str, ait_uri: str, **launch: Unpack[Launch]) -> None:
        """Starts an application of an AIT and ends `app`, as a TV."""
        await self._request("POST", "/v1/apps", **_given(replace=app, ait_uri=ait_uri, **launch))

    async def stop_app(self, app: str, *, source: str | None = None) -> None:
        """Releases an application, as a TV."""
        await self._request("DELETE", f"/v1/apps?{urlencode(_given(app=app, source=source))}")

    async def now(self) -> dict[str, Any]:
        """What is on now: the JSON of `/v1/now`."""
        return await self._request("GET", "/v1/now")

    async def _request(self, method: str, path: str, **body: object) -> dict[str, Any]:
        return await asyncio.to_thread(self._endpoint.request, method, path, **body)
