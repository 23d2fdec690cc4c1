"""A bundle for Kubernetes: one file of workloads, and one of secrets."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from typing import Any

import yaml

from gridflock.deploy.access import Placement, login_environment
from gridflock.deploy.folder import File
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
from gridflock.errors import InputError

LARGEST_CONFIG_MAP = 2**20
Object = dict[str, Any]


def placement(site_name: str) -> Placement:
    return Placement(BROKER_DIRECTORY, LOGIN_DIRECTORY, inner_host="broker")


def write(bundle: Bundle) -> list[str]:
    """Write the bundle, and return the commands that start it from its folder."""
    folder = bundle.folder
    namespace = {"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": bundle.name}}
    secrets = [_secret(bundle, "broker", folder.under("broker"))]
    objects = [namespace, *_broker(bundle)]
    pods: dict[str, list[Service]] = {}
    for service in bundle.services:
        # The supervisor and the dashboard share the history, and so a pod.
        pods.setdefault(service.state or service.name, []).append(service)
        secrets.append(_secret(bundle, service.name, folder.under(f"logins/{service.name}")))
        if service.has_site:
            objects.append(_site_files(bundle, service))
    for services in pods.values():
        objects += _pod(bundle, services)
    objects.append(_service(bundle, "dashboard", "supervisor", bundle.dashboard_port, False))
    folder.add("gridflock.yaml", NOTICE + yaml.safe_dump_all(objects, sort_keys=False))
    folder.add("secrets.yaml", NOTICE + yaml.safe_dump_all(secrets, sort_keys=False), secret=True)
    folder.write()
    # Client-side, kubectl would copy each object into an annotation, which holds only 256 KiB.
    return ["kubectl apply --server-side -f gridflock.yaml -f secrets.yaml"]


def _object(bundle: Bundle, kind: str, name: str, **body: object) -> Object:
    return {
        "apiVersion": "apps/v1" if kind == "Deployment" else "v1",
        "kind": kind,
        "metadata": {"name": name, "namespace": bundle.name},
        **body,
    }


def _encoded(files: Mapping[str, File]) -> dict[str, str]:
    return {name: b64encode(file.content).decode() for name, file in files.items()}


def _secret(bundle: Bundle, name: str, files: Mapping[str, File]) -> Object:
    wanted = {key: file for key, file in files.items() if key != "env"}
    return _object(bundle, "Secret", name, data=_encoded(wanted))


def _site_files(bundle: Bundle, service: Service) -> Object:
    files = bundle.folder.under(f"sites/{service.name}")
    size = sum(len(file.content) for file in files.values())
    if size > LARGEST_CONFIG_MAP:
        raise InputError(
            f"{bundle.site.path}: the files of {service.name} come to {size / 2**20:.1f} MiB, and "
            "a Kubernetes ConfigMap holds 1 MiB; shorten the series, or use another --target"
        )
    return _object(bundle, "ConfigMap", service.name, binaryData=_encoded(files))


def _service(bundle: Bundle, name: str, pod: str, port: int, public: bool) -> Object:
    spec = {
        "type": "LoadBalancer" if public else "ClusterIP",
        "selector": {"app.kubernetes.io/name": pod},
        "ports": [{"port": port}],
    }
    return _object(bundle, "Service", name, spec=spec)


def _deployment(
    bundle: Bundle, name: str, containers: Sequence[Object], volumes: Sequence[Object]
) -> Object:
    pod = {
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": CONTAINER_USER,
            "runAsGroup": CONTAINER_USER,
            "fsGroup": CONTAINER_USER,
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "containers": [container | {"securityContext": _confined()} for container in containers],
        "volumes": list(volumes),
    }
    spec = {
        "replicas": 1,
        "strategy": {"type": "Recreate"},  # two agents must never drive one device
        "selector": {"matchLabels": {"app.kubernetes.io/name": name}},
        "template": {"metadata": {"labels": {"app.kubernetes.io/name": name}}, "spec": pod},
    }
    return _object(bundle, "Deployment", name, spec=spec)


def _confined() -> Object:
    return {
        "allowPrivilegeEscalation": False,
        "readOnlyRootFilesystem": True,
        "capabilities": {"drop": ["ALL"]},
    }


def _secret_volume(name: str) -> Object:
    return {"secret": {"secretName": name, "defaultMode": 0o440}}


def _broker(bundle: Bundle) -> list[Object]:
    port = bundle.options.port
    container = {
        "name": "broker",
        "image": BROKER_IMAGE,
        "volumeMounts": [{"name": "config", "mountPath": BROKER_DIRECTORY, "readOnly": True}],
        "readinessProbe": {"tcpSocket": {"port": port}},
    }
    return [
        _deployment(
            bundle, "broker", [container], [{"name": "config", **_secret_volume("broker")}]
        ),
        _service(bundle, "broker", "broker", port, public=not bundle.options.loopback),
    ]


def _pod(bundle: Bundle, services: Sequence[Service]) -> list[Object]:
    containers, claims = [], []
    volumes: dict[str, Object] = {}
    for service in services:
        mounts: dict[str, tuple[str, Object]] = {
            f"{service.role}-login": (LOGIN_DIRECTORY, _secret_volume(service.name)),
            f"{service.role}-tmp": ("/tmp", {"emptyDir": {"medium": "Memory"}}),
        }
        if service.has_site:
            mounts["site"] = SITE_DIRECTORY, {"configMap": {"name": service.name}}
        if service.state:
            claim = {"persistentVolumeClaim": {"claimName": service.state}}
            mounts["state"] = STATE_DIRECTORY, claim
        volumes |= {name: {"name": name, **source} for name, (_, source) in mounts.items()}
        paths = [{"name": name, "mountPath": path} for name, (path, _) in mounts.items()]
        containers.append(_container(bundle, service) | {"volumeMounts": paths})
    first = services[0]
    if first.state:
        storage = "64Mi" if first.role == "agent" else "2Gi"
        spec = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": storage}}}
        claims.append(_object(bundle, "PersistentVolumeClaim", first.state, spec=spec))
    return [*claims, _deployment(bundle, first.name, containers, list(volumes.values()))]


def _container(bundle: Bundle, service: Service) -> Object:
    if service.serial_ports:
        raise InputError(
            f"{bundle.site.path}: devices.{service.device}.driver: a pod cannot reach "
            f"{service.serial_ports[0]}; use --target systemd or compose, or a Modbus TCP gateway"
        )
    brokers = [f"mqtts://broker:{bundle.options.port}"]
    brokers += [address.url for address in bundle.options.further]
    variables = login_environment(service.name, LOGIN_DIRECTORY, bundle.options)
    return {
        "name": service.role,
        "image": bundle.image,
        "args": service.arguments(brokers, SITE_DIRECTORY, STATE_DIRECTORY, "0.0.0.0"),
        "env": [{"name": key, "value": value} for key, value in variables.items()],
        "envFrom": [{"secretRef": {"name": f"{service.name}.env", "optional": True}}],
        "resources": {"requests": {"cpu": "20m", "memory": "96Mi"}},
        "livenessProbe": {
            "exec": {"command": ["gridflock", "health", "--alive"]},
            "initialDelaySeconds": 60,
            "periodSeconds": 30,
            "timeoutSeconds": 10,
        },
    }
