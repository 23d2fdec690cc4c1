"""Electing a spanning tree, rooted at the centre of the graph, with neighbour messages only."""

from collections.abc import Callable
from itertools import count
from typing import Any

from gridflock.protocols.group import Program, Tree
from gridflock.protocols.messages import Body, Rejected

_UNKNOWN = 1 << 30


def elect(
    name: str, neighbours: tuple[str, ...], send: Callable[[str, Body], None]
) -> Program[Tree]:
    """Names spread one link per round, so the last to arrive tells an agent its eccentricity.

    The least (eccentricity, name) then spreads, and each agent's parent is the neighbour that
    brought it first. The greatest eccentricity, the diameter D, spreads too. Neighbours'
    eccentricities differ by one at most, so were there one greater than an agent has heard of, it
    would hear of the next greater by round 2 D + 2. All agents therefore stop in that round.
    """
    members, news = {name}, {name}
    best, parent, diameter = (_UNKNOWN, name), None, 0
    for round_ in count(1):
        report = [sorted(news), *best, diameter]
        for neighbour in neighbours:
            send(neighbour, report)
        searching, news = bool(news), set()
        for neighbour in neighbours:
            names, eccentricity, root, widest = _checked(
                (yield neighbour, None), list, int, str, int
            )
            if not all(type(other) is str for other in names):
                raise Rejected("malformed")
            news.update(names)
            diameter = max(diameter, widest)
            if eccentricity < _UNKNOWN and (eccentricity, root) < best:
                best, parent = (eccentricity, root), neighbour
        news -= members
        members |= news
        if searching and not news:
            diameter = max(diameter, round_ - 1)
            if (round_ - 1, name) < best:
                best, parent = (round_ - 1, name), None
        if not news and round_ >= 2 * diameter + 2:
            break

    for neighbour in neighbours:
        send(neighbour, [neighbour == parent, len(neighbours)])
    children, degrees = [], {}
    for neighbour in neighbours:
        is_child, degrees[neighbour] = _checked((yield neighbour, None), bool, int)
        if is_child:
            children.append(neighbour)
    return Tree(best[1], parent, tuple(children), frozenset(members), diameter, degrees)


def _checked(fields: list[Any], *types: type) -> list[Any]:
    if tuple(map(type, fields)) != types:
        raise Rejected("malformed")
    return fields
