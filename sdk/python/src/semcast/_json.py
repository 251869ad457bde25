"""JSON from a peer, which may be anything."""

import json
from typing import Any


def _value_of(text: str | bytes | bytearray) -> object:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def object_of(text: str | bytes | bytearray) -> dict[str, Any]:
    """The JSON object in `text`, or an empty one."""
    return value if isinstance(value := _value_of(text), dict) else {}


def objects_of(text: bytes) -> list[dict[str, Any]] | None:
    """The objects of the JSON array in `text`, or None if it holds no array."""
    return [one for one in value if isinstance(one, dict)] if isinstance(value := _value_of(text), list) else None


def encode(**fields: object) -> str:
    return json.dumps(fields, allow_nan=False)
