"""What the route for a player's reports takes."""

from typing import Literal, TypedDict

ReportedState = Literal["playing", "paused", "buffering", "stopped"]
ItemKind = Literal["film", "episode", "live", "music", "other"]


class PlaybackDetails(TypedDict, total=False):
    """The rest of a report. None is the same as leaving a field out."""

    source: str | None
    file: str | None
    title: str | None
    kind: ItemKind | None
    duration: float | None
    rate: float | None
    ids: dict[str, str] | None
