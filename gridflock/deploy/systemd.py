"""A bundle of systemd units, with a script that installs all of them or one machine's share."""

from importlib.resources import files

from gridflock.deploy.access import Placement, login_environment
from gridflock.deploy.names import digest, slug
from gridflock.deploy.services import NOTICE, Bundle, Service

_CONFINED = """\
Restart=always
RestartSec=2
NoNewPrivileges=yes
ProtectSystem=strict
ProtectHome=yes
PrivateTmp=yes
ProtectKernelTunables=yes
ProtectKernelModules=yes
ProtectControlGroups=yes
CapabilityBoundingSet=
RestrictAddressFamilies=AF_UNIX AF_INET AF_INET6 AF_NETLINK"""


def placement(site_name: str) -> Placement:
    return Placement(
        _home(site_name) + "/{name}",
        f"/run/credentials/gridflock-{slug(site_name)}.{{name}}.service",
    )


def write(bundle: Bundle) -> list[str]:
    """Write the bundle, and return the commands that start it from its folder."""
    folder, home = bundle.folder, _home(bundle.site.name)
    brokers = [name.split("/")[0] for name in folder.files if name.endswith("/mosquitto.conf")]
    units = {name: _broker(f"{home}/{name}") for name in brokers}
    units |= {service.name: _role(bundle, service, home) for service in bundle.services}
    for name, lines in units.items():
        # The dot keeps the site `a` and its `agent-plant` apart from the site `a-agent`'s `plant`.
        folder.add(f"units/{bundle.name}.{name}.service", _unit(bundle, name, lines))
    script = files(__package__).joinpath("install.sh").read_text()
    everything = " ".join(["broker", *(service.name for service in bundle.services)])
    for key, value in {"PREFIX": bundle.name, "HOME": home, "SERVICES": everything}.items():
        script = script.replace(f"@{key}@", value)
    folder.add("install.sh", script)
    folder.write()
    return ["sudo sh install.sh"]


def _home(site_name: str) -> str:
    return f"/etc/gridflock/{slug(site_name)}"


def _unit(bundle: Bundle, name: str, lines: list[str]) -> str:
    return NOTICE + "\n".join(
        [
            "[Unit]",
            f"Description=gridflock {bundle.site.name}: {name}",
            "After=network.target",
            "StartLimitIntervalSec=0",
            "",
            "[Service]",
            *lines,
            _CONFINED,
            "",
            "[Install]",
            "WantedBy=multi-user.target",
            "",
        ]
    )


def _broker(directory: str) -> list[str]:
    return [
        f"ExecStart=/usr/sbin/mosquitto -c {directory}/mosquitto.conf",
        "ExecReload=/bin/kill -HUP $MAINPID",
        "User=mosquitto",
        "LimitNOFILE=65536",
    ]


def _role(bundle: Bundle, service: Service, home: str) -> list[str]:
    """No word here needs quoting: each is a checked name, host, time or number."""
    state = f"{bundle.name}.{service.state}"
    brokers = [address.url for address in (bundle.options.address, *bundle.options.further)]
    words = service.arguments(
        brokers, f"{home}/sites/{service.name}", f"%S/{state}", bundle.dashboard_host
    )
    variables = login_environment(service.name, "%d", bundle.options)
    variables["GRIDFLOCK_HEALTH_FILE"] = f"%t/{bundle.name}.{service.name}/health"
    lines = [
        f"ExecStart=/usr/bin/env gridflock {' '.join(words)}",
        "Environment=PATH=/opt/gridflock/bin:/usr/local/bin:/usr/bin:/bin",
        *(f"Environment={key}={value}" for key, value in variables.items()),
        *(
            f"LoadCredential={name}:{home}/logins/{service.name}/{name}"
            for name in bundle.folder.under(f"logins/{service.name}")
            if name != "env"
        ),
        f"EnvironmentFile=-{home}/{service.name}.env",
        "DynamicUser=yes",
        f"RuntimeDirectory={bundle.name}.{service.name}",
    ]
    if service.state:
        lines.append(f"StateDirectory={state}")
    if service.state == "history":  # the supervisor and the dashboard share it, as one user
        lines.append(f"User=gridflock-{digest(bundle.site.name)}")
    if service.serial_ports:
        lines.append("SupplementaryGroups=dialout")
    return lines
