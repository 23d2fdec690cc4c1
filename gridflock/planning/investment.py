"""The investment problem: what candidates cost, and the rules that bind them. PSR, 5.1 and 6.1."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, permutations

from gridflock.planning.stage import Sum, total
from gridflock.planning.study import Study
from gridflock.planning.tables import Build, Link, Plant


@dataclass(frozen=True)
class Entry:
    """A decision: how many units of a candidate enter service at the start of a stage."""

    name: str
    stage: int
    table: Plant | Link
    build: Build


def entries(study: Study) -> list[Entry]:
    return [
        Entry(name, stage, table, build)
        for _, name, table, build in study.candidates()
        for stage in build.window
    ]


def present_cost(study: Study, entry: Entry) -> float:
    """Of one unit. With a lifetime, only the annuities that fall within the study count."""
    build, discount = entry.build, study.discount
    outlay = build.cost * sum(
        share / discount**early for early, share in enumerate(reversed(build.payments))
    )

    def annuity(stages: int) -> float:
        """What a payment of 1 at the end of each stage is worth at their start."""
        return stages if discount == 1 else discount * (1 - discount**stages) / (1 - discount)

    served = min(study.stages - entry.stage, build.lifetime or study.stages)
    used = annuity(served) / annuity(build.lifetime) if build.lifetime else 1.0
    return discount**entry.stage * (outlay * used + build.upkeep * annuity(served))


class Rules:
    """Each rule is a name, and margins that must not be negative.

    Columns are the entries, and then for each candidate a switch: 1 if any of it may be built.
    """

    def __init__(self, study: Study) -> None:
        self.study, self.entries = study, entries(study)
        self.builds = {entry.name: entry.build for entry in self.entries}
        self._switch = {n: Sum({at: 1.0}) for at, n in enumerate(self.builds, len(self.entries))}

    def __iter__(self) -> Iterator[tuple[str, list[Sum]]]:
        study, rules = self.study, self.study.expansion
        for kind, name, _, build in study.candidates():
            key, built = f"{kind}.{name}.build", self._built(name)
            yield f"{key}.max_units", [built * -1.0 + build.max_units]
            if build.mandatory or build.min_units:  # eq. 5.5
                least = build.min_units or build.max_units
                yield f"{key}.{'min_units' if build.min_units else 'mandatory'}", [built - least]
        for at, names in enumerate(rules.exclusive):  # eq. 5.8
            switched = [self._switch[n] - self._share(n) for n in names]
            chosen = total(self._switch[name] for name in dict.fromkeys(names))
            yield _title("exclusive", at, names), [*switched, chosen * -1.0 + 1.0]
        for at, names in enumerate(rules.associated):  # eq. 5.9
            pairs = permutations(names, 2)
            yield _title("associated", at, names), [self._needs(b, a) for a, b in pairs]
        for at, names in enumerate(rules.precedence):  # eq. 5.12
            stages = range(study.stages)
            margins = [self._needs(b, a, by) for a, b in pairwise(names) for by in stages]
            yield _title("precedence", at, names), margins
        for at, firm in enumerate(rules.firm_capacity):  # eq. 5.14
            regions = study.regions if firm.regions is None else firm.regions
            for stage in filter(firm.covers, range(study.stages)):
                margin = self._firm(set(regions), stage, firm.factor)
                yield f"expansion.firm_capacity[{at}] in stage {stage + 1}", [margin]
        for at, budget in enumerate(rules.budget):
            spent = {n: e.build.cost for n, e in enumerate(self.entries) if budget.covers(e.stage)}
            yield f"expansion.budget[{at}]", [Sum(spent) * -1.0 + budget.max]
        for at, limit in enumerate(rules.capacity):  # eqs. 5.10 and 5.11
            added = total(
                Sum({column: study.rating(entry.table, entry.stage)})
                for column, entry in enumerate(self.entries)
                if entry.name in limit.projects and limit.covers(entry.stage)
            )
            most = [] if limit.max is None else [added * -1.0 + limit.max]
            yield _title("capacity", at, limit.projects), [added - limit.min, *most]

    def _built(self, name: str, by: int | None = None) -> Sum:
        by = self.study.stages if by is None else by
        return Sum({n: 1.0 for n, e in enumerate(self.entries) if e.name == name and e.stage <= by})

    def _share(self, name: str, by: int | None = None) -> Sum:
        return self._built(name, by) * (1 / (self.builds[name].max_units or 1.0))

    def _needs(self, name: str, other: str, by: int | None = None) -> Sum:
        """A candidate needs one unit of the other; of a continuous other, as large a share."""
        there = self._built(other, by) if self.builds[other].whole else self._share(other, by)
        return there - self._share(name, by)

    def _firm(self, regions: set[str], stage: int, factor: float) -> Sum:
        study = self.study
        demands = [
            study.by_block(r.demand, stage) for n, r in study.regions.items() if n in regions
        ]
        peak = 0.0
        for block, share in enumerate(study.shares):
            rows = [demand[block] for demand in demands]
            for outcome in range(max(map(len, rows), default=0)):
                peak = max(peak, sum(row[outcome % len(row)] for row in rows) / share)
        margin = Sum(constant=-factor * peak)
        for _, name, plant in study.plants():
            if plant.region in regions:
                serving = {
                    column: 1.0
                    for column, entry in enumerate(self.entries)
                    if entry.name == name and entry.build.serves(entry.stage, stage)
                }
                units = Sum(serving) if plant.build else Sum(constant=1.0)
                margin += units * (plant.firm * study.rating(plant, stage))
        return margin


def _title(rule: str, at: int, names: tuple[str, ...]) -> str:
    return f"expansion.{rule}[{at}] ({', '.join(names)})"
