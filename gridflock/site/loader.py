"""From a site file to a `Site`."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from gridflock.devices import Device, device_class, kinds
from gridflock.errors import suggest
from gridflock.site import graph
from gridflock.site.end_values import with_end_value
from gridflock.site.schema import AgentTable, GraphTable, SiteFile
from gridflock.site.site import Site
from gridflock.site.terms import under_terms
from gridflock.site.validation import key_error, read_toml, show, validate


def load_site(path: str | Path, *, whole: bool = True) -> Site:
    """Read and check a site file.

    No series file is opened yet, since an agent's machine may hold only its own. Unless
    `whole`, the file may be that of one agent.
    """
    path = Path(path)
    file = validate(SiteFile, read_toml(path), path)
    if not file.devices:
        raise key_error(path, ("devices",), "found none; add a [devices.NAME] table for each")
    devices = {name: _device(path, name, table) for name, table in file.devices.items()}
    devices = {name: with_end_value(path, name, each, whole) for name, each in devices.items()}
    if file.agent:
        links, former = _own_links(path, file, file.agent, whole), None
        if file.agent.forms_grid:
            (former,) = devices
    else:
        links = _given_graph(path, file.graph, devices) if file.graph else graph.generate(devices)
        former = _grid_former(path, devices)
    site = Site(
        path=path,
        name=file.name,
        zone=ZoneInfo(file.timezone),
        currency=file.currency,
        control=file.control,
        devices=under_terms(path, file, devices, former),
        graph=links,
        grid_former=former,
        monitor=file.monitor,
        is_whole=file.agent is None,
    )
    if file.network:
        from gridflock.site.wiring import wire

        site = replace(site, network=wire(path, file.network, devices, former))
    for feed in map(site.feed, devices):
        if not feed.files:
            feed.check()
    return site


def _device(path: Path, name: str, table: dict[str, Any]) -> Device:
    key = ("devices", name, "kind")
    if "kind" not in table:
        raise key_error(path, key, "missing; add the key kind, one of: " + ", ".join(kinds()))
    kind = table["kind"]
    try:
        model = device_class(str(kind))
    except KeyError:
        cure = suggest(str(kind), kinds())
        raise key_error(path, key, f"unknown kind {show(kind)}; {cure}") from None
    return validate(model, table, path, key[:-1])


def _own_links(path: Path, file: SiteFile, agent: AgentTable, whole: bool) -> graph.Graph:
    if whole:
        cure = "use it with `gridflock agent`, or give the whole site's file"
        raise key_error(path, ("agent",), f"this is the file of one agent; {cure}")
    if file.graph or len(file.devices) > 1:
        raise key_error(path, ("agent",), "goes with one device and no [graph]; remove the rest")
    (name,) = file.devices
    if name in agent.neighbours:
        raise key_error(path, ("agent", "neighbours"), f"{name!r} is this device; remove it")
    return {name: tuple(sorted(set(agent.neighbours)))}


def _given_graph(path: Path, table: GraphTable, devices: dict[str, Device]) -> graph.Graph:
    for index, link in enumerate(table.links):
        key = ("graph", "links", index)
        for end in link:
            if end not in devices:
                raise key_error(path, key, f"unknown device {end!r}; {suggest(end, devices)}")
        if link[0] == link[1]:
            raise key_error(path, key, f"{link[0]!r} is linked to itself; remove that link")
    given = graph.from_links(devices, table.links)
    parts = graph.parts(given)
    if len(parts) > 1:
        listed = _some([f"[{_some(part)}]" for part in parts])
        raise key_error(
            path,
            ("graph", "links"),
            f"the graph is disconnected, in {len(parts)} parts: {listed}; "
            f'add links that join them, such as ["{parts[0][0]}", "{parts[1][0]}"]',
        )
    return given


def _grid_former(path: Path, devices: dict[str, Device]) -> str | None:
    able = {
        name: (not device.grid_forming, device.grid_forming_rank, -(device.rating_kw or 0), name)
        for name, device in devices.items()
        if device.grid_forming_rank is not None
    }
    marked = [name for name, device in devices.items() if device.grid_forming]
    for name in marked:
        key = ("devices", name, "grid_forming")
        if name not in able:
            cure = "mark a generator, a battery or a grid connection instead"
            raise key_error(path, key, f"kind {devices[name].kind!r} cannot form the grid; {cure}")
        if name != marked[0]:
            raise key_error(path, key, f"{marked[0]!r} is marked too; mark only one device")
    return min(able, key=able.__getitem__, default=None)


def _some(names: list[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")
