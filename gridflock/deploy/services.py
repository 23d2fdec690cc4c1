"""The services of a site, said once for every target."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gridflock.deploy.access import Options, Placement
from gridflock.deploy.folder import Folder
from gridflock.deploy.names import agent_login, slug
from gridflock.deploy.parts import SITE_FILE, Parts
from gridflock.site import Site

CONTAINER_USER = 10001  # as in deploy/Dockerfile
BROKER_IMAGE = "docker.io/library/eclipse-mosquitto:2"
BROKER_DIRECTORY = "/mosquitto/config"
LOGIN_DIRECTORY = "/run/gridflock/login"
SITE_DIRECTORY = "/etc/gridflock"
STATE_DIRECTORY = "/var/lib/gridflock"
NOTICE = "# Written by gridflock deploy, and overwritten when it is run again.\n"


@dataclass(frozen=True)
class Bundle:
    site: Site
    folder: Folder
    options: Options
    services: Sequence["Service"]
    image: str
    dashboard_host: str
    dashboard_port: int

    @property
    def name(self) -> str:
        return f"gridflock-{slug(self.site.name)}"


@dataclass(frozen=True)
class Service:
    name: str
    """Also its login, and its folder under logins/ and sites/."""
    role: str
    state: str | None = None
    """The name of the directory that it keeps between restarts."""
    device: str | None = None
    serial_ports: Sequence[str] = ()
    variables: Sequence[str] = ()
    """Those of the environment that its driver reads."""
    extra: Sequence[str] = ()

    @property
    def has_site(self) -> bool:
        return self.role != "dashboard"

    def arguments(
        self, brokers: Sequence[str], site_directory: str, state_directory: str, listen: str
    ) -> list[str]:
        """What follows `gridflock`. `listen` is the address that a dashboard binds."""
        words = [self.role, *(f"--broker={url}" for url in brokers), *self.extra]
        if self.role == "agent":
            words.append(f"--state-dir={state_directory}")
        elif self.state:
            words.append(f"--history={state_directory}/history.sqlite")
        if not self.has_site:
            return [*words, f"--host={listen}"]
        # A device's name may begin with a dash.
        return [*words, "--", f"{site_directory}/{SITE_FILE}", *filter(None, [self.device])]


def add_services(
    folder: Folder,
    site: Site,
    placement: Placement,
    hosts: Sequence[str],
    dashboard_port: int,
    pace: Sequence[str],
) -> list[Service]:
    """Add each service's own site file and data. `pace` holds the plant's arguments."""
    parts, services = Parts(site), []

    def add(service: Service, files: Mapping[str, bytes]) -> None:
        services.append(service)
        for name, content in files.items():
            folder.add(f"sites/{service.name}/{name}", content)

    for device in site.devices:
        login = agent_login(device)
        ports, variables = parts.serial_ports(device), parts.driver_variables(device)
        files = parts.for_agent(device, placement.login_directory.format(name=login))
        add(Service(login, "agent", login, device, ports, variables), files)
        for name, content in parts.driver_secrets(device).items():
            folder.add(f"logins/{login}/{name}", content, secret=True)
    add(Service("supervisor", "supervisor", "history"), parts.whole())
    shown = [f"--site={site.name}", f"--port={dashboard_port}"]
    shown += [f"--allow-host={host}" for host in hosts]
    add(Service("dashboard", "dashboard", "history", extra=shown), {})
    if any(device.driver is None for device in site.devices.values()):
        add(Service("plant", "plant", extra=pace), parts.whole())
    return services
