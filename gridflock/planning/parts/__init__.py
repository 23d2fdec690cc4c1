"""The parts of a stage problem. Each adds its columns and rows, and knows little of the others."""

from gridflock.planning.parts import fuel, grid, hydro, plants

PARTS = (
    grid.demands,
    plants.thermal,
    plants.renewables,
    plants.batteries,
    hydro.rivers,
    fuel.fuels,
    fuel.gas_network,
    fuel.emissions,
    grid.markets,
    grid.links,
    grid.reserves,
    grid.balances,
)
"""In order: a part may use what those before it have left in the `Draft`."""
