"""Reading a study file, and the checks that span its tables."""

from collections.abc import Collection, Iterable, Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise, permutations
from pathlib import Path

from gridflock.errors import suggest
from gridflock.planning import tables
from gridflock.planning.study import Study
from gridflock.planning.values import Staged
from gridflock.settings import Settings
from gridflock.site.validation import Key, key_error, read_toml, validate

Fault = tuple[Key, str]


def load_study(path: Path) -> Study:
    study = validate(Study, read_toml(path), path)
    for check in (_lengths, _outcomes, _names, _ranges, _contradictions):
        for key, message in check(study):
            raise key_error(path, key, message)
    return study


def walk(value: object, key: Key = ()) -> Iterator[tuple[Key, object]]:
    """Every value below this one, with its key."""
    yield key, value
    if isinstance(value, Settings):
        for name, field in type(value).model_fields.items():
            yield from walk(getattr(value, name), (*key, field.alias or name))
    elif isinstance(value, dict | tuple):
        for place, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from walk(each, (*key, place))


def varying(study: Study) -> list[tuple[Key, Staged]]:
    return [(key, each) for key, each in walk(study) if isinstance(each, Staged) and each.listed]


def _lengths(study: Study) -> Iterator[Fault]:
    if not study.regions:
        yield ("regions",), "found none; add a [regions.NAME] table"
    if study.first_season > (study.seasons or 1):
        yield ("first_season",), f"found {study.first_season}; set seasons to at least that"
    for key, value in varying(study):
        if len(value.rows) not in (study.stages, study.seasons):
            seasons = f" or {study.seasons} seasons" if study.seasons else ""
            cure = f"give one for each of the {study.stages} stages{seasons}, or a single number"
            yield key, f"found a list of length {len(value.rows)}; {cure}"
    for key, shape in walk(study):
        if len(key) == 3 and key[2] in ("demand", "available") and isinstance(shape, dict):
            if not study.blocks:
                yield key, "found a table of load blocks; add [blocks], with the hours of each"
            yield from _known(key, "block", shape, study.blocks)
            for block in study.blocks:
                if block not in shape:
                    yield key, f"block {block!r} is missing; give a value for every block"


def _outcomes(study: Study) -> Iterator[Fault]:
    values = varying(study)
    for stage in range(study.stages):
        counts = [(key, n) for key, value in values if (n := len(study.outcomes(value, stage))) > 1]
        if study.probabilities:
            given = study.outcomes(study.probabilities, stage)
            if abs(sum(given) - 1) > 1e-6:
                found = f"those of stage {stage + 1} sum to {sum(given):.7g}"
                yield ("probabilities",), f"{found}; make each stage's list sum to 1"
            counts.insert(0, (("probabilities",), len(given)))
        for key, count in counts:
            if count != counts[0][1]:
                other = f"{'.'.join(map(str, counts[0][0]))} has {counts[0][1]}"
                cure = "the k-th outcome is the same event in every list, so give them one length"
                yield key, f"stage {stage + 1} has {count} outcomes, but {other}; {cure}"


def _known(key: Key, what: str, names: Iterable[str], known: Collection[str]) -> Iterator[Fault]:
    for name in names:
        if name not in known:
            cure = suggest(name, known) if known else f"the study has no {what}, so add it"
            yield key, f"unknown {what} {name!r}; {cure}"


def _names(study: Study) -> Iterator[Fault]:
    candidates: list[str] = []
    for kind, project, _, _ in study.candidates():
        if project in candidates:
            yield (kind, project), "another candidate has this name; rename one"
        candidates.append(project)
    firm = [name for kind, name, _ in study.plants() if kind in ("thermal", "hydro")]
    regions, nodes = ("region", study.regions), ("gas node", study.gas_nodes)
    referred: dict[str | int, tuple[str, Collection[str]]] = {
        "region": regions,
        "regions": regions,
        "fuel": ("fuel", study.fuels),
        "gas_node": nodes,
        "downstream": ("hydro plant", study.hydro),
        "plants": ("thermal or hydro plant", firm),
    }
    for key, name in walk(study):
        if not isinstance(name, str) or len(key) < 3:
            continue
        field = key[-2] if isinstance(key[-1], int) else key[-1]
        if field in referred:
            yield from _known(key, referred[field][0], [name], referred[field][1])
        elif field in ("from", "to"):
            what, known = regions if key[0] == "links" else nodes
            yield from _known(key, what, [name], known)
        elif key[0] == "expansion":
            yield from _known(key, "candidate", [name], candidates)
    below = {name: [p.downstream] for name, p in study.hydro.items() if p.downstream is not None}
    try:
        TopologicalSorter(below).prepare()
    except CycleError as error:
        loop = error.args[1][::-1]
        cure = "remove downstream from the lowest of these plants"
        yield ("hydro", loop[0], "downstream"), f"the river loops: {' -> '.join(loop)}; {cure}"


def _ranges(study: Study) -> Iterator[Fault]:
    for key, value in walk(study):
        if isinstance(value, int) and key[-1] in ("earliest", "latest", "first", "last"):
            if value > study.stages:
                yield key, f"found {value}; use a stage from 1 to {study.stages}"
        elif isinstance(value, tables.Thermal | tables.GasNode):
            for stage in range(study.stages):
                least, most = study.at(value.min, stage), study.at(value.max, stage)
                if least > most:
                    found = f"in stage {stage + 1}, min ({least:g}) is above max ({most:g})"
                    yield key, f"{found}; lower the one or raise the other"
        elif isinstance(value, tables.History) and study.seasons is None:
            yield key, "needs the number of stages in a year; add seasons = 12, say, at the top"
    if not any(study.candidates()) and study.expansion.firm_capacity:
        yield ("expansion",), "no plant is a candidate; give one a build table, or remove this"


def _contradictions(study: Study) -> Iterator[Fault]:
    """Rules that building nothing would satisfy, so that the investment problem would not tell."""
    rules, builds = study.expansion, {name: build for _, name, _, build in study.candidates()}
    ahead: dict[str, list[str]] = {name: [] for name in builds}
    for at, names in enumerate(rules.precedence):
        for first, then in pairwise(names):
            ahead[then].append(first)
            if (entry := builds[first].earliest) > builds[then].window.stop:
                found = f"{then!r} can never be built, since {first!r} enters from stage {entry} on"
                yield ("expansion", "precedence", at), f"{found}; give {then!r} a later `latest`"
    try:
        TopologicalSorter(ahead).prepare()
    except CycleError as error:
        found = f"these rules contradict one another: {' before '.join(error.args[1])}"
        yield ("expansion", "precedence"), f"{found}; remove one"
    pairs = [(name, other) for name, others in ahead.items() for other in others]
    pairs += [pair for names in rules.associated for pair in permutations(names, 2)]
    for name in builds:
        needed = {name}
        while more := {other for each, other in pairs if each in needed} - needed:
            needed |= more
        for at, names in enumerate(rules.exclusive):
            if len(both := sorted(needed.intersection(names))) > 1:
                yield (
                    ("expansion", "exclusive", at),
                    f"these rules contradict one another: {both[0]!r} and {both[1]!r} exclude each "
                    f"other, but by associated or precedence, building {name!r} takes both; "
                    "remove a rule",
                )
