"""Finding a value in what a device publishes."""

import json
from math import isfinite

ABSENT = object()
"""The message is about something else. Devices often send only the fields that changed."""

_LONGEST = 1 << 16
_WORDS = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}


def extract(payload: bytes, field: str | None) -> object:
    """The payload as text, or the JSON value at a dotted path, or ABSENT. None is no value."""
    if not payload or len(payload) > _LONGEST:
        return None  # an empty message is how a publisher takes a value back
    text = payload.decode(errors="replace").strip()
    if field is None:
        return text
    try:
        return _descend(json.loads(text), field)
    except (ValueError, RecursionError):
        return None


def as_number(value: object) -> float | None:
    """None for `unavailable`, `unknown`, null, NaN and the like."""
    if not isinstance(value, str | int | float):
        return None
    text = str(value).strip('"').lower()
    try:
        number = _WORDS[text] if text in _WORDS else float(text)
    except ValueError:
        return None
    return number if isfinite(number) else None


def _descend(node: object, path: str) -> object:
    if isinstance(node, list):
        node = {str(index): item for index, item in enumerate(node)}
    if not isinstance(node, dict):
        return ABSENT
    if path in node:
        return node[path]
    for key, child in node.items():  # rather than split the path: a key may hold a dot
        if path.startswith(f"{key}."):
            found = _descend(child, path[len(key) + 1 :])
            if found is not ABSENT:
                return found
    return ABSENT
