"""Who may read and write which topics."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from gridflock.broker.topics import ANY, Topics
from gridflock.deploy.names import agent_login, device_login, slug
from gridflock.drivers.registry import mqtt_topics
from gridflock.site import Site
from gridflock.site.graph import Graph

_HOME_ASSISTANT_STATUS = "homeassistant/status"


@dataclass(frozen=True)
class Rights:
    read: tuple[str, ...] = ()
    write: tuple[str, ...] = ()


def site_rights(site: Site, links: Graph, viewers: Iterable[str]) -> dict[str, Rights]:
    """Every login of a site, the agents first."""
    topics, root = Topics(site.name), _root(site)
    public = (f"{root}/device/+/+", f"{root}/supervisor/+", topics.plant_state, topics.plant_status)
    logins = {agent_login(name): _agent(site, name, links[name]) for name in site.devices}
    logins["supervisor"] = Rights(public, (f"{root}/supervisor/+",))
    if any(device.driver is None for device in site.devices.values()):
        logins["plant"] = Rights(
            (
                topics.status(ANY),
                topics.setpoint(ANY),
                topics.plant_status,
                topics.supervisor_state,
            ),
            (topics.reading(ANY), topics.plant_state, topics.plant_status),
        )
    logins["forecaster"] = Rights(write=(f"{root}/device/+/forecast/+",))
    for login in ("dashboard", "viewer", *(f"viewer-{slug(name)}" for name in viewers)):
        logins[login] = Rights(public)
    if site.monitor.home_assistant:
        logins["home-assistant"] = Rights(("homeassistant/#", *public), (_HOME_ASSISTANT_STATUS,))
    for name, device in site.devices.items():
        measurements, commands = mqtt_topics(device)
        if measurements or commands:
            logins[device_login(name)] = Rights(tuple(commands), tuple(measurements))
    return logins


def bridged_topics(site: Site, logins: Mapping[str, Rights]) -> tuple[str, ...]:
    """The filters that must cross between two brokers of the site."""
    root = _root(site)
    written = (topic for rights in logins.values() for topic in rights.write)
    return f"{root}/#", *sorted({topic for topic in written if not topic.startswith(f"{root}/")})


def _agent(site: Site, name: str, neighbours: tuple[str, ...]) -> Rights:
    topics, own = Topics(site.name), f"{_root(site)}/device/{name}"
    read, write = mqtt_topics(site.devices[name])
    read = [*(topics.link(other, name) for other in neighbours), *read]
    write = [*(topics.link(name, other) for other in neighbours), *write]
    read += [topics.status(name), f"{own}/forecast/+"]
    write += [f"{own}/+"]  # one level: its forecasts lie deeper, and are the forecaster's
    if site.devices[name].driver is None:
        read.append(topics.reading(name))
        write.append(topics.setpoint(name))
    if site.monitor.home_assistant:
        read += [_HOME_ASSISTANT_STATUS, f"{own}/energy"]
        write.append(f"homeassistant/sensor/gridflock_{site.name}_{name}/+/config")
    return Rights(tuple(read), tuple(write))


def _root(site: Site) -> str:
    return f"gridflock/{site.name}"
