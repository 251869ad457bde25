"""How far a listener has come, and which frames its program gets to see."""

import re

from ._events import Event, Gap, event_of
from ._json import object_of


def number_of(sequence: object) -> int | None:
    return int(sequence) if isinstance(sequence, str) and re.fullmatch("[0-9]{1,20}", sequence) else None


class Cursor:
    def __init__(self, after: str | None, replayed: bool) -> None:
        self._position, self._replayed = number_of(after), replayed
        if after is not None and self._position is None:
            raise ValueError(f"after takes an event's sequence or '0', not {after!r}")

    @property
    def after(self) -> str | None:
        return None if self._position is None else f"{self._position:020}"

    def opened(self, header: str | None) -> None:
        # Before a gap for another journal's cursor the header is 0. To take that would replay everything.
        if not self._position and (start := number_of(header)) is not None:
            self._position = start

    def take(self, frame: str | bytes) -> Event | None:
        """Moves past a frame, and gives its event unless that is to be skipped."""
        event = event_of(object_of(frame))
        if isinstance(event, Gap):
            # Only a gap from 0, which answers another journal's cursor, may move back.
            is_new = self._advance(number_of(event.last), may_go_back=number_of(event.first) == 0)
            return event if is_new else None
        is_new = self._advance(number_of(event.sequence))
        return event if is_new and type(event) is not Event and (self._replayed or not event.replayed) else None

    def _advance(self, to: int | None, may_go_back: bool = False) -> bool:
        if to is not None:
            if self._position is not None and to <= self._position and not may_go_back:
                return False
            self._position = to
        return True
