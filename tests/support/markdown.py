"""The fenced blocks, links and anchors of a Markdown page."""

import re
from collections import Counter
from dataclasses import dataclass
from textwrap import dedent

_FENCE = re.compile(r"^ *```(.*)\n((?s:.*?))^ *``` *$", re.MULTILINE)


@dataclass(frozen=True)
class Block:
    language: str
    marks: list[str]
    """The further words on the opening fence."""
    text: str
    line: int


def blocks(page):
    found = []
    for fence in _FENCE.finditer(page):
        language, *marks = fence[1].split() or [""]
        line = page.count("\n", 0, fence.start()) + 1
        found.append(Block(language, marks, dedent(fence[2]), line))
    return found


def links(page):
    """The targets of links and images, but for those with a scheme."""
    prose = re.sub(r"`[^`\n]*`", "", _FENCE.sub("", page))
    targets = re.findall(r"\]\(([^)\s]+)", prose) + re.findall(r"(?m)^\[.+\]: +(\S+)", prose)
    return [target for target in targets if not re.match(r"[a-z]+:", target)]


def anchors(page):
    """As GitHub makes them from the headings."""
    seen, found = Counter(), set()
    for heading in re.findall(r"(?m)^#+ +(.*)", _FENCE.sub("", page)):
        words = re.sub(r"\]\(.*?\)", "", heading).strip().lower()
        slug = re.sub(r"[^\w\- ]", "", words).replace(" ", "-")
        found.add(f"{slug}-{seen[slug]}" if seen[slug] else slug)
        seen[slug] += 1
    return found
