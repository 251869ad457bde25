"""JSON from a peer, which may be anything."""

import json
from typing import Any


def object_of(text: str | bytes | bytearray) -> dict[str, Any]:
    """The JSON object in `text`, or an empty one."""
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def encode(**fields: object) -> str:
    return json.dumps(fields, allow_nan=False)
