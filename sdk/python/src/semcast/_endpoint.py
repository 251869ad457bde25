"""A gateway's HTTP and WebSocket routes. Neither follows a redirect or uses a proxy, so the token stays at home."""

import http.client
import re
from contextlib import closing
from ssl import SSLContext
from typing import Any
from urllib.parse import urlsplit

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import InvalidStatus, WebSocketException

from ._errors import Refused, Unreachable, error_of
from ._json import encode, object_of, objects_of

MAX_FRAME = 16 << 20


class _ConnectInPlace(connect):
    def process_redirect(self, exc: Exception) -> Exception:
        return exc


class Endpoint:
    def __init__(self, url: str, token: str | None, ssl: SSLContext | None, timeout: float) -> None:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or "@" in parts.netloc:
            raise ValueError("a gateway's URL looks like http://HOST:PORT")
        if token is not None and not re.fullmatch("[ -~]+", token):
            raise ValueError("a token is printable ASCII")
        self._is_tls, self._host, self._prefix = parts.scheme == "https", parts.netloc, parts.path.rstrip("/")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._ssl, self._timeout = ssl, timeout
        self.url = f"{parts.scheme}://{self._host}{self._prefix}"

    def request(self, method: str, path: str, **body: object) -> dict[str, Any]:
        """Blocks. The answer may be empty where the gateway only accepted the request."""
        status, text = self._exchange(method, path, body)
        if not (answer := object_of(text)) and status != 202:
            raise self._no_gateway(status)
        return answer

    def listing(self, path: str) -> list[dict[str, Any]]:
        """Blocks, for a route that answers with an array of objects."""
        status, text = self._exchange("GET", path, {})
        if (answer := objects_of(text)) is None:
            raise self._no_gateway(status)
        return answer

    def _exchange(self, method: str, path: str, body: dict[str, object]) -> tuple[int, bytes]:
        content = encode(**body) if body else None
        connection = (
            http.client.HTTPSConnection(self._host, timeout=self._timeout, context=self._ssl)
            if self._is_tls
            else http.client.HTTPConnection(self._host, timeout=self._timeout)
        )
        try:
            with closing(connection):
                headers = self._headers | {"Content-Type": "application/json"}
                connection.request(method, self._prefix + path, content, headers)
                response = connection.getresponse()
                text = response.read(MAX_FRAME)
                if response.length:
                    raise http.client.IncompleteRead(text)
        except (OSError, http.client.HTTPException) as error:
            raise self._unreachable(error) from error
        if response.status >= 300:
            raise error_of(response.status, text)
        return response.status, text

    async def dial(self, path: str) -> ClientConnection:
        tls: dict[str, Any] = {"ssl": self._ssl} if self._is_tls and self._ssl else {}
        try:
            return await _ConnectInPlace(
                self.url.replace("http", "ws", 1) + path,
                additional_headers=self._headers,
                proxy=None,
                open_timeout=self._timeout,
                ping_interval=None,
                close_timeout=1,
                max_size=MAX_FRAME,
                max_queue=256,
                **tls,
            )
        except InvalidStatus as error:
            raise error_of(error.response.status_code, error.response.body or b"") from None
        except (OSError, EOFError, WebSocketException) as error:
            raise self._unreachable(error) from error

    def _no_gateway(self, status: int) -> Refused:
        return Refused(status, "bad_answer", f"{self.url} does not answer as a semcast gateway")

    def _unreachable(self, error: Exception) -> Unreachable:
        return Unreachable(f"no answer from {self.url}: {str(error) or type(error).__name__}")
