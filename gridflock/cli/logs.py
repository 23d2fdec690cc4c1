"""Logs on standard error: as text for people, or one JSON object a line for collectors."""

import json
import logging
import os
from argparse import ArgumentParser
from contextlib import suppress
from datetime import UTC, datetime

from gridflock.errors import InputError, suggest

_CHOICES = {"format": ("text", "json"), "level": ("warning", "debug", "info", "error")}
_RELAY = "gridflock.broker.processes"  # logs each line of a child as (its name, the line)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        match record.args:
            case (str(child), str(line)) if record.name == _RELAY and line.startswith("{"):
                with suppress(ValueError):  # a child's own entry stays one entry
                    entry |= json.loads(line) | {"process": child}
        return json.dumps(entry)


_handler = logging.StreamHandler()


def add_arguments(parser: ArgumentParser) -> None:
    for key, choices in _CHOICES.items():
        about = f"(default: GRIDFLOCK_LOG_{key.upper()}, or {choices[0]})"
        parser.add_argument(f"--log-{key}", choices=choices, help=about)


def configure(log_format: str | None = None, log_level: str | None = None) -> None:
    """What is not given comes from the environment. What is given goes there, for children."""
    as_json = _setting("format", log_format) == "json"
    _handler.setFormatter(
        JsonFormatter() if as_json else logging.Formatter("gridflock: %(message)s")
    )
    logging.basicConfig(handlers=[_handler])
    logging.captureWarnings(as_json)
    _handler.setLevel(level := _setting("level", log_level).upper())
    # Libraries stay at their warnings: their debugging may hold secrets.
    logging.getLogger("gridflock").setLevel(level if level in ("DEBUG", "INFO") else logging.NOTSET)


def are_json() -> bool:
    return isinstance(_handler.formatter, JsonFormatter)


def _setting(key: str, given: str | None) -> str:
    variable, choices = f"GRIDFLOCK_LOG_{key.upper()}", _CHOICES[key]
    if given:
        os.environ[variable] = given
    value = os.environ.get(variable, "").lower() or choices[0]
    if value not in choices:
        raise InputError(f"{variable}: unknown {key} {value!r}; {suggest(value, choices)}")
    return value
