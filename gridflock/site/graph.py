"""Who may talk to whom."""

from collections.abc import Iterable, Sequence

Graph = dict[str, tuple[str, ...]]
"""Each device's neighbours, sorted."""


def from_links(names: Iterable[str], links: Iterable[Sequence[str]]) -> Graph:
    neighbours: dict[str, set[str]] = {name: set() for name in names}
    for first, second in links:
        neighbours[first].add(second)
        neighbours[second].add(first)
    return {name: tuple(sorted(others - {name})) for name, others in neighbours.items()}


def generate(names: Iterable[str]) -> Graph:
    """A ring in order of name, with a chord from each place to twice that place.

    The ring survives the loss of any one device. Doubling and stepping spell out any place in
    binary, as in a de Bruijn graph, so no path needs more than about 2 log2(n) links. Doubling
    modulo an odd number is one to one, so no device has more than four neighbours.
    """
    names = list(names)
    ring = sorted(names)
    odd = (len(ring) - 1) | 1
    links = [(ring[place - 1], name) for place, name in enumerate(ring)]
    chords = [(ring[place], ring[2 * place % odd]) for place in range(odd)]
    return from_links(names, links + chords)


def links_of(graph: Graph) -> list[tuple[str, str]]:
    """Each link once."""
    return [(name, other) for name, others in graph.items() for other in others if name < other]


def parts(graph: Graph) -> list[list[str]]:
    """The groups of devices that can reach each other, largest first."""
    seen: set[str] = set()
    groups = []
    for first in graph:
        if first in seen:
            continue
        seen.add(first)
        group = [first]
        for name in group:
            fresh = [other for other in graph[name] if other not in seen]
            seen.update(fresh)
            group.extend(fresh)
        groups.append(sorted(group))
    return sorted(groups, key=len, reverse=True)
