"""Pointing a device's `end_value` at its file of saved cuts."""

from pathlib import Path

from gridflock.devices import Device
from gridflock.errors import InputError
from gridflock.site.validation import key_error


def with_end_value(path: Path, name: str, device: Device, check: bool) -> Device:
    """Without `check`, the file is not opened yet: an agent's machine may hold only its own."""
    if (value := getattr(device, "end_value", None)) is None:
        return device
    plants = [plant.name for plant in getattr(device, "plants", ())]
    store = value.store if plants else value.store or name
    file = str(path.absolute().parent / value.file)
    value = value.model_copy(update={"file": file, "store": store})
    if check:
        try:
            value.planes("hydro" if plants else "battery", plants or [name])
        except InputError as error:
            raise key_error(path, ("devices", name, "end_value"), str(error)) from None
    return device.model_copy(update={"end_value": value})
