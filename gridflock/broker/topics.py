"""Every topic of a site. docs/topics.md describes the payloads."""

from dataclasses import dataclass

ANY = "+"


@dataclass(frozen=True)
class Topics:
    """Any name may be `ANY`, to make a filter."""

    site: str

    def _under(self, *levels: str) -> str:
        return "/".join(("gridflock", self.site, *levels))

    def link(self, sender: str, receiver: str) -> str:
        return f"gridflock/{self.site}/link/{sender}/{receiver}"

    def state(self, device: str) -> str:
        return self._under("device", device, "state")

    def status(self, device: str) -> str:
        return self._under("device", device, "status")

    def report(self, device: str) -> str:
        return self._under("device", device, "report")

    def info(self, device: str) -> str:
        return self._under("device", device, "info")

    def forecast(self, device: str, key: str) -> str:
        return self._under("device", device, "forecast", key)

    def reading(self, device: str) -> str:
        return self._under("plant", device, "reading")

    def setpoint(self, device: str) -> str:
        return self._under("plant", device, "setpoint")

    @property
    def plant_state(self) -> str:
        return self._under("plant", "state")

    @property
    def plant_status(self) -> str:
        return self._under("plant", "status")

    @property
    def supervisor_state(self) -> str:
        return self._under("supervisor", "state")

    @property
    def supervisor_status(self) -> str:
        return self._under("supervisor", "status")


def device_of(topic: str) -> str:
    """The device that a topic is about or, on a link, comes from."""
    return topic.split("/")[3]
