"""Reads the little of MATLAB that case files use. Nothing in a file is ever run.

Understood are assignments of numbers, matrices and whole columns, with + - * / ^ and a few
functions of one number. Any other statement is refused, since it might have changed the data.
"""

import ast
import operator
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gridflock.errors import InputError
from gridflock.horizon import Vector

_COLUMN_NUMBERS = {
    "idx_bus": [1, 2, 3, 4, *range(1, 18)],
    "idx_brch": [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    "idx_gen": [*range(1, 11), *range(22, 26), *range(11, 22)],
    "idx_cost": [1, 2, 1, 2, 3, 4, 5],
}
"""What MATPOWER's functions of these names return."""
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos}
_USED = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline")
_PIECE = re.compile(r"'[^'\n]*'|%[^\n]*|\.\.\.[^\n]*\n|[\[\]{}();\n]|[^'%\[\]{}();\n.]+|.")


def read_fields(path: Path) -> dict[str, Vector]:
    """The numbers and matrices of the case's structure, by field, after all its conversions."""
    try:
        text = path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a MATPOWER .m file") from None
    text = re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", lambda it: "\n" * it[0].count("\n"), text)
    script = _Script()
    for line, statement in _statements(text):
        try:
            with np.errstate(all="ignore"):
                script.assign(statement)
        except _BadMatrix as error:
            raise InputError(f"{path}: line {line}: {error}") from None
        except (SyntaxError, ValueError, LookupError, TypeError, OverflowError, RecursionError):
            shown = " ".join(statement.split())[:60]
            raise InputError(
                f"{path}: line {line}: cannot read {shown!r}; a case is parsed, never run, so "
                "remove that statement, or save the case with MATPOWER's savecase"
            ) from None
    return script.fields


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each with the number of its first line, and without comments."""
    pieces: list[str] = []
    depth, line, first = 0, 1, 1
    for piece in _PIECE.findall(text + "\n"):
        line += piece.count("\n")
        depth += (piece in "[{(") - (piece in "]})")
        if piece in ";\n" and depth <= 0:
            if statement := "".join(pieces).strip():
                yield first, statement
            pieces, first = [], line
        elif not piece.startswith("%"):
            pieces.append(" " if piece.startswith("...") else piece)
    if pieces:
        yield first, "".join(pieces).strip()


class _BadMatrix(Exception):
    pass


class _Script:
    def __init__(self) -> None:
        self.fields: dict[str, Any] = {}
        self._names: dict[str, Any] = {"pi": np.float64(np.pi), "Inf": np.float64(np.inf)}
        self._structure = "mpc"

    def assign(self, statement: str) -> None:
        if header := re.fullmatch(r"function\s+(\w+)\s*=\s*[\w.-]+\s*(\(\s*\))?", statement):
            self._structure = header[1]
            return
        if statement in ("end", "return"):
            return
        target, source = (side.strip() for side in statement.split("=", 1))
        field = re.match(rf"{self._structure}\.(\w+)", target)
        if source in _COLUMN_NUMBERS:
            numbers = map(np.float64, _COLUMN_NUMBERS[source])
            self._names.update(zip(re.findall(r"\w+", target), numbers, strict=False))
        elif target.isidentifier() and target != self._structure:
            self._names[target] = self._value(_parse(source))
        elif field is None:
            raise ValueError
        elif field[1] not in _USED:
            pass
        elif field[0] != target:
            matrix, place = self._selection(_parse(target))
            matrix[place] = self._value(_parse(source))
        elif source.startswith("["):
            self.fields[field[1]] = self._matrix(target, source)
        else:
            self.fields[field[1]] = self._value(_parse(source))

    def _matrix(self, name: str, source: str) -> Vector:
        if not source.endswith("]"):
            raise _BadMatrix(f"{name} does not end with ]; close it, or restore the whole file")
        rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", source[1:-1])]
        rows = [row for row in rows if row]
        matrix = np.zeros((len(rows), max(map(len, rows), default=0)))
        for number, row in enumerate(rows):
            where = f"row {number + 1} of {name}"
            if len(row) != len(rows[0]) and not name.endswith("gencost"):
                cure = "give every row the same columns"
                raise _BadMatrix(f"{where} has {len(row)} values, row 1 has {len(rows[0])}; {cure}")
            for column, cell in enumerate(row):
                matrix[number, column] = self._cell(cell, where)
        return matrix

    def _cell(self, cell: str, where: str) -> float:
        try:
            value = float(cell)
        except ValueError:
            try:
                value = float(self._value(_parse(cell)))
            except (SyntaxError, ValueError, LookupError, TypeError):
                value = np.nan
        if np.isnan(value):
            raise _BadMatrix(f"{where}: found {cell[:30]!r}; write a number")
        return value

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.Name(id=name):
                return self._names[name]
            case ast.Attribute(value=ast.Name(id=self._structure), attr=field):
                return self.fields[field]
            case ast.List(elts=items):
                return np.array([self._value(item) for item in items])
            case ast.UnaryOp(op=sign, operand=operand):
                return _OPERATORS[type(sign)](self._value(operand))
            case ast.BinOp(left=left, op=sign, right=right):
                return _OPERATORS[type(sign)](self._value(left), self._value(right))
            case ast.Call(func=ast.Name(id=name), args=[argument]):
                return _FUNCTIONS[name](self._value(argument))
        matrix, place = self._selection(node)
        return matrix[place].item() if matrix[place].size == 1 else matrix[place]

    def _selection(self, node: ast.expr) -> tuple[Vector, Any]:
        """Such as mpc.bus(:, [PD QD])."""
        if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute)):
            raise ValueError
        matrix = self._value(node.func)
        places = [
            np.arange(size)
            if isinstance(index, ast.Constant) and index.value is Ellipsis
            else np.atleast_1d(self._value(index)).astype(int) - 1
            for index, size in zip(node.args, np.shape(matrix), strict=True)
        ]
        if any((place < 0).any() for place in places):
            raise ValueError
        return matrix, np.ix_(*places)


def _parse(source: str) -> ast.expr:
    """Respelt so that Python's parser can give its tree, which `_Script` alone interprets."""
    if len(source) > 2000:
        raise ValueError
    source = re.sub(r"\.([*/^])", r"\1", source).replace("^", "**").replace(":", "...")
    source = re.sub(r"\[[\w\s,]*]", lambda it: re.sub(r"(?<=\w)\s+(?=\w)", ",", it[0]), source)
    return ast.parse(source, mode="eval").body
