"""Typed views of the gateway's CloudEvents. A field that is absent, or of another shape, reads as None."""

import base64
import builtins
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeVar

T = TypeVar("T")


def _only(kind: type[T], value: object) -> T | None:
    return value if isinstance(value, kind) else None


def _number(value: Any) -> float | None:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def _moment(value: Any) -> datetime | None:
    try:
        return datetime.fromisoformat(value)
    except (TypeError, ValueError):
        return None


@dataclass(frozen=True)
class Event:
    """What all events have. `raw` is the whole JSON object, with any attribute that has no name here."""

    raw: dict[str, Any]

    @property
    def id(self) -> str:
        return _only(str, self.raw.get("id")) or ""

    @property
    def type(self) -> str:
        return _only(str, self.raw.get("type")) or ""

    @property
    def source(self) -> str:
        """`/sources/NAME`, with the name percent-encoded."""
        return _only(str, self.raw.get("source")) or ""

    @property
    def subject(self) -> str | None:
        """What happened, such as `goal`."""
        return _only(str, self.raw.get("subject"))

    @property
    def time(self) -> datetime | None:
        return _moment(self.raw.get("time"))

    @property
    def sequence(self) -> str | None:
        """Its place in the journal, in 20 digits. A gap has none."""
        return _only(str, self.raw.get("sequence"))

    @property
    def replayed(self) -> bool:
        """Whether it was already due when the link came up, and so is old news."""
        return self.raw.get("replayed") is True

    @property
    def carrier(self) -> str | None:
        return _only(str, self.raw.get("carrier"))

    @property
    def mediatime(self) -> float | None:
        """Seconds on the carrier's own timeline."""
        return _number(self.raw.get("mediatime"))

    @property
    def data(self) -> Any:
        return self.raw.get("data")

    def _field(self, name: str, kind: builtins.type[T]) -> T | None:
        return _only(kind, self.data.get(name)) if isinstance(self.data, dict) else None


class Sem(Event):
    """`tv.sem`: a converted message. `data` is the broadcaster's structured data."""

    @property
    def programid(self) -> str | None:
        return _only(str, self.raw.get("programid"))

    @property
    def dataschema(self) -> str | None:
        return _only(str, self.raw.get("dataschema"))


class Message(Event):
    """`tv.message`: a message that was not convertible, or whose conversion failed."""

    @property
    def payload(self) -> bytes | None:
        """Its exact bytes."""
        encoded = self._field("base64", str)
        try:
            return None if encoded is None else base64.b64decode(encoded, validate=True)
        except ValueError:
            return None

    @property
    def text(self) -> str | None:
        return self._field("text", str)

    @property
    def reason(self) -> str | None:
        """Why conversion failed."""
        return _only(str, self.raw.get("reason")) or self._field("reason", str)


class Programme(Event):
    """`tv.programme`: the present programme changed, or is first known."""

    @property
    def service_id(self) -> int | None:
        return self._field("service_id", int)

    @property
    def event_id(self) -> int | None:
        return self._field("event_id", int)

    @property
    def title(self) -> str | None:
        return self._field("title", str)

    @property
    def description(self) -> str | None:
        return self._field("description", str)

    @property
    def start(self) -> datetime | None:
        return _moment(self._field("start", str))

    @property
    def duration(self) -> float | None:
        """In seconds."""
        return _number(self._field("duration", object))

    @property
    def genres(self) -> list[str]:
        return [genre for genre in self._field("genres", list) or [] if isinstance(genre, str)]


class Break(Event):
    """`tv.break`: an advertising break starts or ends."""

    @property
    def state(self) -> str | None:
        """`start` or `end`."""
        return self._field("state", str)

    @property
    def duration(self) -> float | None:
        """In seconds."""
        return _number(self._field("duration", object))


class App(Event):
    """`tv.app`: a linked application changed state."""

    @property
    def app(self) -> str | None:
        app = self._field("app", object)
        return str(app) if isinstance(app, str | int) else None

    @property
    def name(self) -> str | None:
        return self._field("name", str)

    @property
    def url(self) -> str | None:
        return self._field("url", str)

    @property
    def state(self) -> str | None:
        """`ready`, `active`, `suspended` or `released`."""
        return self._field("state", str)

    @property
    def cause(self) -> str | None:
        return self._field("cause", str)

    @property
    def autostart(self) -> bool | None:
        """False for one that waits, when ready, for the viewer to start it."""
        return self._field("autostart", bool)


class Content(Event):
    """`tv.content`: content was recognised, or lost."""

    @property
    def locator(self) -> str | None:
        """None when it was lost."""
        return self._field("locator", str)

    @property
    def position(self) -> float | None:
        """In seconds."""
        return _number(self._field("position", object))

    @property
    def cause(self) -> str | None:
        """`recognised`, `seek` or `resumed`; with no locator, `silence`, `unrecognised`, `ended` or `unresolved`."""
        return self._field("cause", str)

    @property
    def watermark(self) -> dict[str, Any] | None:
        """What the picture says, where that is how it was recognised."""
        return self._field("watermark", dict)


class Playback(Event):
    """`tv.playback`: a player's state or item changed. `stopped` names what was playing, and where it stopped."""

    @property
    def state(self) -> str | None:
        """`playing`, `paused` or `stopped`."""
        return self._field("state", str)

    @property
    def title(self) -> str | None:
        return self._field("title", str)

    @property
    def series(self) -> str | None:
        """An episode's series."""
        return self._field("series", str)

    @property
    def kind(self) -> str | None:
        """`film`, `episode`, `live`, `music` or `other`."""
        return self._field("kind", str)

    @property
    def position(self) -> float | None:
        """In seconds."""
        return _number(self._field("position", object))

    @property
    def duration(self) -> float | None:
        """In seconds."""
        return _number(self._field("duration", object))

    @property
    def rate(self) -> float | None:
        """1 for the usual speed. A pause does not change it."""
        return _number(self._field("rate", object))

    @property
    def ids(self) -> dict[str, str]:
        """By provider, such as `{"imdb": "tt0078748"}`. Empty where none is known."""
        return {provider: id for provider, id in (self._field("ids", dict) or {}).items() if isinstance(id, str)}


class Source(Event):
    """`tv.source`: a source went up or down."""

    @property
    def state(self) -> str | None:
        return self._field("state", str)

    @property
    def reason(self) -> str | None:
        return self._field("reason", str)


class Gap(Event):
    """`tv.gap`: the events from `first` to `last`, both included, are no longer kept. It passes every filter."""

    @property
    def first(self) -> str | None:
        return self._field("from", str)

    @property
    def last(self) -> str | None:
        return self._field("to", str)


_KINDS: dict[str, type[Event]] = {
    "tv.sem": Sem,
    "tv.message": Message,
    "tv.programme": Programme,
    "tv.break": Break,
    "tv.app": App,
    "tv.content": Content,
    "tv.playback": Playback,
    "tv.source": Source,
    "tv.gap": Gap,
}


def event_of(raw: dict[str, Any]) -> Event:
    """A bare `Event` where the type is unknown."""
    return _KINDS.get(Event(raw).type, Event)(raw)
