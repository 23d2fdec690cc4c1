"""Reading a TOML file into pydantic models, with errors that name the key and the cure."""

import json
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from gridflock.errors import InputError, suggest
from gridflock.series.source import WESTERN, detect_encoding

Key = tuple[str | int, ...]
_Model = TypeVar("_Model", bound=BaseModel)

MOST_BYTES = 2**23

_PATH = re.compile(r'''\b\w*file"?[ \t]*=[ \t]*"[^"\n]*"''')
_SLIPS = {
    r"[“”„‘’]": 'use straight quotes, "like these"',
    r"[\xa0\u2000-\u200b\u202f\u3000]": "retype the spaces in that line, as one is a special space",
    r"= *-?\d+,\d+ *($|[,}])": "write decimals with a point, and no thousands separator",
    r"= *[\d.]+ *%": "write a share from 0 to 1, such as 0.5 for 50 %",
    r"= *(True|TRUE|False|FALSE)\b": "write true or false in small letters",
    r"\\": "write / for each \\ of a path",
}
_CURES = {
    "float_type": "write a number, without quotes or units",
    "finite_number": "write a finite number",
    "int_type": "write a whole number, without quotes",
    "bool_type": "write true or false, without quotes",
    "string_type": "write text in quotes",
    "list_type": "write a list in [ ]",
    "tuple_type": "write a list in [ ]",
    "greater_than": "use a number above {gt:g}",
    "greater_than_equal": "use a number of at least {ge:g}",
    "less_than": "use a number below {lt:g}",
    "less_than_equal": "use a number of at most {le:g}",
}


def read_toml(path: Path) -> dict[str, Any]:
    """In any encoding and with any line ends that an editor may have saved it with."""
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
        if len(data) > MOST_BYTES:
            raise InputError(f"{path}: over {MOST_BYTES >> 20} MiB; give the path of a .toml file")
        text = re.sub(r"\r+\n?", "\n", data.decode(detect_encoding(data), WESTERN))
        return tomllib.loads(_PATH.sub(_with_slashes, text.replace("\ufeff", "")))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a .toml file") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: not text; save it as UTF-8") from None
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: nested too deeply; check the brackets") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}; {_toml_cure(text, error)}") from None


def _with_slashes(path: re.Match[str]) -> str:
    r"""TOML would take the \n of "data\new.csv" for a line end, and reject "data\load.csv"."""
    return re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})", "/", path[0])


def _toml_cure(text: str, error: ValueError) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1].partition("#")[0] if place else ""
    return next(
        (cure for slip, cure in _SLIPS.items() if re.search(slip, line)), "correct the syntax there"
    )


def validate(model: type[_Model], table: object, path: Path, key: Key = ()) -> _Model:
    """The table that stands at a key of a file, as a model."""
    try:
        return model.model_validate(table)
    except ValidationError as invalid:
        # A misspelt key is also a missing one, and the misspelling is the better clue.
        error = min(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise key_error(path, key + error["loc"], _explain(error, model)) from None


def key_error(path: Path, key: Key, message: str) -> InputError:
    """The error "FILE: devices.pv.max_kw: message"."""
    dotted = ""
    for part in key:
        if isinstance(part, int):
            dotted += f"[{part}]"
        elif not _is_marker(part):
            dotted += "." + (part if re.fullmatch(r"[\w-]+", part) else show(part))
    return InputError(": ".join(filter(None, [str(path), dotted.removeprefix("."), message])))


def show(value: object) -> str:
    """A value much as the file has it."""
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, bool | str | list):
        text = json.dumps(value, ensure_ascii=False, default=str)
    else:
        text = str(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _explain(error: ErrorDetails, model: type[BaseModel]) -> str:
    kind, key, found, limits = error["type"], error["loc"], error["input"], error.get("ctx", {})
    if kind == "value_error":
        return str(limits["error"])
    if kind == "missing":
        return f"missing; add the key {key[-1]}"
    if kind == "extra_forbidden":
        known = [name for table in _types_at(model, key[:-1]) for name in _fields(table)]
        if key[-1] in known:  # of another form that the table may take
            return "does not go with the other keys of this table; remove it, or them"
        return f"unknown key; {suggest(str(key[-1]), known)}"
    if kind == "literal_error":
        literals = (each for each in _types_at(model, key) if get_origin(each) is Literal)
        cure = suggest(str(found), [str(word) for each in literals for word in get_args(each)])
    elif kind == "less_than_equal" and limits["le"] == 1 and 2 <= found <= 100:
        cure = f"this is a share from 0 to 1, so write {found / 100:g} for {found:g} %"
    elif kind == "float_type" and key[-1] == "<number>":
        cure = 'write a number, or a table like { file = "data.csv", column = "name" }'
    elif kind in ("model_type", "dict_type"):
        keys = [name for table in _types_at(model, key) for name in _fields(table)]
        cure = "write a table, like { key = value }"
        cure += f", with keys from: {', '.join(dict.fromkeys(keys))}" if keys else ""
    elif kind in _CURES:
        cure = _CURES[kind].format_map(limits)
    else:
        cure = error["msg"][:1].lower() + error["msg"][1:]
    return f"found {show(found)}; {cure}"


def _is_marker(part: str | int) -> bool:
    """Whether pydantic put this part in a key: for a table's own keys, or a union's `<tag>`."""
    return re.fullmatch(r"\[key]|<\w+>", str(part)) is not None


def _fields(annotation: Any) -> dict[str, Any]:
    fields = getattr(annotation, "model_fields", {})
    return {field.alias or name: field.annotation for name, field in fields.items()}


def _alternatives(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _alternatives(member)
    else:
        yield annotation


def _types_at(annotation: Any, key: Key) -> Iterator[Any]:
    """The types that a value may have at a key below an annotation."""
    for each in _alternatives(annotation):
        if not key:
            yield each
        elif _is_marker(key[0]):
            yield from _types_at(each, key[1:])
        elif get_origin(each) is dict:
            yield from _types_at(get_args(each)[1], key[1:])
        elif get_origin(each) in (list, tuple):
            yield from _types_at(get_args(each)[0], key[1:])
        elif key[0] in _fields(each):
            yield from _types_at(_fields(each)[str(key[0])], key[1:])
