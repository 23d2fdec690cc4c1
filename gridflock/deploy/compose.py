"""A bundle for Docker Compose, or Podman's."""

from typing import Any

import yaml

from gridflock.deploy.access import Placement, login_environment
from gridflock.deploy.services import (
    BROKER_DIRECTORY,
    BROKER_IMAGE,
    CONTAINER_USER,
    LOGIN_DIRECTORY,
    NOTICE,
    SITE_DIRECTORY,
    STATE_DIRECTORY,
    Bundle,
    Service,
)


def placement(site_name: str) -> Placement:
    return Placement(BROKER_DIRECTORY, LOGIN_DIRECTORY, inner_host="broker")


def write(bundle: Bundle) -> list[str]:
    """Write the bundle, and return the commands that start it from its folder."""
    folder, port = bundle.folder, bundle.options.port
    # The containers run as the owner of the secrets, who is never root.
    owner = folder.owner() if folder.owner()[0] else (CONTAINER_USER, CONTAINER_USER)
    published = "127.0.0.1:" if bundle.options.loopback else ""
    broker = _confined(owner) | {
        "image": BROKER_IMAGE,
        # Directories, not files: a mounted file would not show that it has been replaced.
        "volumes": [f"./broker:{BROKER_DIRECTORY}:ro,z"],
        "ports": [f"{published}{port}:{port}"],
    }
    services = {"broker": broker}
    for service in bundle.services:
        services[service.name] = _confined(owner) | _container(bundle, service)
        if service.state:
            folder.add(f"state/{service.state}/.keep", "")
    text = yaml.safe_dump({"services": services}, sort_keys=False)
    folder.add("compose.yaml", NOTICE + text.replace("$", "$$"))
    folder.add(".env", f"COMPOSE_PROJECT_NAME={bundle.name}\n")
    folder.write(hand_to=owner)
    return ["docker compose up --detach --remove-orphans"]


def _confined(owner: tuple[int, int]) -> dict[str, Any]:
    return {
        "user": f"{owner[0]}:{owner[1]}",
        "restart": "always",
        "read_only": True,
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges:true"],
        "logging": {"driver": "json-file", "options": {"max-size": "5m", "max-file": "2"}},
    }


def _container(bundle: Bundle, service: Service) -> dict[str, Any]:
    brokers = [f"mqtts://broker:{bundle.options.port}"]
    brokers += [address.url for address in bundle.options.further]
    volumes = [f"./logins/{service.name}:{LOGIN_DIRECTORY}:ro,z"]
    if service.has_site:
        volumes.append(f"./sites/{service.name}:{SITE_DIRECTORY}:ro,z")
    if service.state:
        volumes.append(f"./state/{service.state}:{STATE_DIRECTORY}:z")
    container: dict[str, Any] = {
        "image": bundle.image,
        "command": service.arguments(brokers, SITE_DIRECTORY, STATE_DIRECTORY, "0.0.0.0"),
        # A variable without a value is taken from the shell that starts the bundle.
        "environment": dict.fromkeys(service.variables)
        | login_environment(service.name, LOGIN_DIRECTORY, bundle.options),
        "volumes": volumes,
        "tmpfs": ["/tmp"],
        "depends_on": ["broker"],
    }
    if service.role == "dashboard":
        host, port = bundle.dashboard_host, bundle.dashboard_port
        container["ports"] = [f"{f'[{host}]' if ':' in host else host}:{port}:{port}"]
    if service.serial_ports:
        container |= {"devices": list(service.serial_ports), "group_add": ["dialout"]}
    return container
