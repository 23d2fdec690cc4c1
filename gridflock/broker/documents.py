"""Dataclasses as the JSON payloads of topics."""

import json
import logging
from functools import cache
from typing import Any, TypeVar, cast

from pydantic import TypeAdapter, ValidationError

T = TypeVar("T")
log = logging.getLogger(__name__)


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def prepare(*kinds: type) -> None:
    """Do now the milliseconds of work that the first document of each kind would take."""
    for kind in kinds:
        _adapter(cast(Any, kind))


def dump(document: object) -> bytes:
    return _adapter(cast(Any, type(document))).dump_json(document)


def load(kind: type[T], payload: bytes | str) -> T | None:
    """None if the payload is not such a document. Fields that we do not know are passed over."""
    try:
        fields = json.loads(payload, parse_constant=_finite, parse_float=_finite)
        document: T = _adapter(cast(Any, kind)).validate_python(fields)
    except (ValueError, ValidationError, RecursionError) as error:
        log.info("ignored a payload that is no %s: %s", kind.__name__, error)
        return None
    return document


def _finite(text: str) -> float:
    number = float(text)
    if number - number != 0:
        raise ValueError(f"{text} is not finite")
    return number
