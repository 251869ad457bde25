"""What can go wrong between a program and its gateway."""

from ._json import object_of

REVOKED = 4401
"""The WebSocket close code of a revoked device."""


class Error(Exception):
    """The base of this package's errors."""


class Unauthorized(Error):
    """The token is wrong or was revoked. Trying again does not help: pair again."""


class Unreachable(Error):
    """No gateway answered. A message that was being sent may still have arrived."""


class Refused(Error):
    """The gateway said no: `status` is the HTTP status, `reason` a stable word, and `detail` a sentence."""

    def __init__(self, status: int, reason: str, detail: str) -> None:
        super().__init__(status, reason, detail)
        self.status, self.reason, self.detail = status, reason, detail

    def __str__(self) -> str:
        return f"the gateway refused with {self.status}: {self.detail or self.reason or 'it gave no reason'}"


def error_of(status: int, body: bytes | bytearray) -> Error:
    problem = object_of(body)
    detail = str(problem.get("detail", ""))
    if status == 401:
        return Unauthorized(f"not authorized, so pair again: {detail or 'the token is wrong or was revoked'}")
    return Refused(status, str(problem.get("reason", "")), detail)
