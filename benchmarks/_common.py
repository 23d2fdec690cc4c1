"""What the studies share."""

from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def shared(*parts: str) -> Path:
    """A file among the reference cases and data beside the project. Without it, a study skips."""
    path = ROOT.parent.joinpath("shared", *parts)
    if not path.exists():
        raise FileNotFoundError(f"../shared/{'/'.join(parts)} is absent")
    return path


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"
