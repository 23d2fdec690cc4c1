"""What thermal plants burn and emit: fuel limits and contracts, a gas network, emission caps."""

from collections.abc import Callable

from gridflock.planning.parts.draft import Draft, Units
from gridflock.planning.parts.grid import carry
from gridflock.planning.stage import State, Sum, total
from gridflock.planning.tables import Contract, Thermal


def _tally(draft: Draft, rate: Callable[[Thermal], float]) -> tuple[list[Sum], float]:
    """The sum of a rate times each thermal plant's energy, by block; and its natural unit."""
    thermal = draft.study.thermal
    rated = [(rate(thermal[p.name]), p.energy) for p in draft.outputs if p.kind == "thermal"]
    blocks = [total(energy[b] * each for each, energy in rated) for b in range(len(draft.shares))]
    return blocks, draft.energy * (max((each for each, _ in rated), default=0.0) or 1.0)


def _burnt(draft: Draft, key: str, name: str) -> tuple[list[Sum], float]:
    return _tally(draft, lambda plant: plant.consumption * (getattr(plant, key) == name))


def fuels(draft: Draft) -> None:
    """PSR, eqs. 5.6, 5.7 and 5.23."""
    for name, fuel in draft.study.fuels.items():
        key, (burnt, unit) = f"fuels.{name}", _burnt(draft, "fuel", name)
        contracts = {n: each for n, each in draft.study.contracts.items() if each.fuel == name}
        supply = [_contract(draft, n, each, unit) for n, each in contracts.items()]
        if fuel.cost or not (contracts or fuel.storage):
            supply.append(draft.variable(unit, cost=draft.at(fuel.cost) if fuel.cost else 0.0))
        if fuel.max_storage.largest:
            before = draft.incoming(State(key, fuel.storage, unit, fuel.max_storage.largest))
            after = draft.outgoing(key, draft.variable(unit, draft.at(fuel.max_storage)))
            supply.append(before - after)
            draft.report("storage", key, after)
        draft.require(total(supply) - total(burnt), f"{key} (there is too little)")
        if fuel.max:
            draft.require(total(burnt) * -1.0 + draft.at(fuel.max), f"{key}.max")
        if fuel.max_rate:
            for share, each in zip(draft.shares, burnt, strict=True):
                draft.require(each * -1.0 + share * draft.at(fuel.max_rate), f"{key}.max_rate")
        draft.report("fuel", name, total(burnt))


def _contract(draft: Draft, name: str, contract: Contract, unit: float) -> Sum:
    """PSR, eqs. 5.18 to 5.22: two accounts, one paid at the start and one as it is drawn."""
    stage, key, drawn = draft.number + 1, f"contracts.{name}", []
    if stage == contract.first:
        draft.pay(Sum(constant=contract.take * contract.price))
    extra = (contract.max or contract.take) - contract.take
    for account, size, price in (("take", contract.take, 0.0), ("extra", extra, contract.price)):
        if size:
            before = draft.incoming(State(f"{key}.{account}", size, unit, None))
            if contract.first <= stage <= (contract.last or stage):
                drawn.append(draft.variable(unit, cost=price))
                after = draft.outgoing(f"{key}.{account}", draft.variable(unit))
                draft.balance(before - drawn[-1] - after)
    if contract.max_per_stage:
        most = draft.at(contract.max_per_stage)
        draft.require(total(drawn) * -1.0 + most, f"{key}.max_per_stage")
    draft.report("contract", name, total(drawn))
    return total(drawn)


def gas_network(draft: Draft) -> None:
    """PSR, eqs. 9.1 to 9.3. Gas balances over the stage, not over each block."""
    study = draft.study
    if not study.gas_nodes:
        return
    _, unit = _tally(draft, lambda plant: plant.consumption * (plant.gas_node is not None))
    gains = {}
    for name, node in study.gas_nodes.items():
        least, most, cost, demand = map(draft.at, (node.min, node.max, node.cost, node.demand))
        produced = draft.variable(unit, most, lower=least, cost=cost)
        gains[name] = produced - demand - total(_burnt(draft, "gas_node", name)[0])
        draft.report("gas", name, produced)
        if node.deficit_cost is not None:
            shed = draft.variable(unit, demand, cost=node.deficit_cost)
            gains[name] += shed
            draft.report("gas_deficit", name, shed)
    for pipe in study.gas_pipes.values():
        at_start, at_end = carry(draft, pipe, Units(Sum(constant=1.0), Sum(), 1.0), 1.0, unit)
        gains[pipe.start] += at_start
        gains[pipe.end] += at_end
    for name, gain in gains.items():
        key = f"gas_nodes.{name}"
        draft.balance(gain, (f"{key} (too little gas)", f"{key} (more gas than it can pass on)"))


def emissions(draft: Draft) -> None:
    """A price (PSR, eq. 10.1), a cap for each stage, and an allowance for the whole study."""
    for name, cap in draft.study.emissions.items():
        key, (emitted, unit) = f"emissions.{name}", _emitted(draft, cap.regions)
        draft.pay(emitted * draft.at(cap.price))
        if cap.max:
            draft.limit(emitted * -1.0 + draft.at(cap.max), f"{key}.max", cap.penalty, unit)
        if cap.total is not None:
            before = draft.incoming(State(key, cap.total, unit, None))
            after = draft.outgoing(key, draft.variable(unit))
            draft.limit(before - emitted - after, f"{key}.total", cap.penalty, unit)
        draft.report("emissions", name, emitted)


def _emitted(draft: Draft, regions: tuple[str, ...] | None) -> tuple[Sum, float]:
    blocks, unit = _tally(draft, lambda p: p.emission * (regions is None or p.region in regions))
    return total(blocks), unit
