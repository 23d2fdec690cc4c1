"""Which points of which model carry a set-point. Nothing here writes."""

from dataclasses import dataclass

from gridflock.drivers.base import DriverError
from gridflock.drivers.sunspec import models
from gridflock.drivers.sunspec.device import Block, RegisterMap

Values = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Control:
    """One function of a device, and how to put it in force."""

    block: Block
    values: Values
    """Adjacent points, written together."""
    enable: tuple[str, float]
    timer: str
    """The point that holds the revert timeout."""
    settings: Values = ()
    """Written first, where the device implements them."""


async def power_limit(registers: RegisterMap, power_w: float) -> Control:
    """For sun and wind: give no more than this."""
    if (block := await registers.first([704])) and block.can_set("WMaxLimPct"):
        share = (("WMaxLimPct", max(await _percent(registers, power_w), 0.0)),)
        lapse = (("WMaxLimPctEnaRvrt", models.DISABLED),)
        return Control(block, share, ("WMaxLimPctEna", models.ENABLED), "WMaxLimPctRvrtTms", lapse)
    if (block := await registers.first([123])) and block.can_set("WMaxLimPct"):
        share = (("WMaxLimPct", max(await _percent(registers, power_w), 0.0)),)
        return Control(block, share, ("WMaxLim_Ena", models.ENABLED), "WMaxLimPct_RvrtTms")
    raise DriverError("the device cannot be curtailed: it has no WMaxLimPct in model 704 or 123")


async def power_setpoint(registers: RegisterMap, power_w: float) -> Control:
    """For a battery or a generator: give exactly this."""
    if block := await registers.first([704]):
        enable, lapse = ("WSetEna", models.ENABLED), ("WSetEnaRvrt", models.DISABLED)
        if block.can_set("WSet"):
            mode = ("WSetMod", models.WATTS)
            return Control(block, (("WSet", power_w),), enable, "WSetRvrtTms", (lapse, mode))
        if block.can_set("WSetPct"):
            share = (("WSetPct", await _percent(registers, power_w)),)
            mode = ("WSetMod", models.W_MAX_PCT)
            return Control(block, share, enable, "WSetRvrtTms", (lapse, mode))
    block = await registers.first([124])
    if block and block.can_set("OutWRte") and (full_w := block.get("WChaMax")):
        # The model has only a limit each way. One that is negative forces the opposite flow,
        # so this pair closes the window on one value.
        percent = min(max(100 * power_w / full_w, -100.0), 100.0)
        window = (("OutWRte", percent), ("InWRte", -percent))
        enable = ("StorCtl_Mod", models.BOTH_LIMITS)
        return Control(block, window, enable, "InOutWRte_RvrtTms", (("ChaGriSet", models.GRID),))
    raise DriverError("the device takes no set-point: it has no WSet in model 704, nor model 124")


async def reactive_setpoint(registers: RegisterMap, reactive_var: float) -> Control:
    if (block := await registers.first([704])) and block.can_set("VarSet"):
        settings = (("VarSetEnaRvrt", models.DISABLED), ("VarSetMod", models.VARS))
        enable = ("VarSetEna", models.ENABLED)
        return Control(block, (("VarSet", reactive_var),), enable, "VarSetRvrtTms", settings)
    if (block := await registers.first([123])) and block.can_set("VArWMaxPct"):
        share = (("VArWMaxPct", await _percent(registers, reactive_var)),)
        mode = (("VArPct_Mod", models.WMAX),)
        return Control(block, share, ("VArPct_Ena", models.ENABLED), "VArPct_RvrtTms", mode)
    raise DriverError("the device takes no reactive set-point in model 704 or 123")


async def _percent(registers: RegisterMap, power_w: float) -> float:
    """Of the device's own WMax, which need not be the site file's max_kw."""
    for model, name in ((702, "WMax"), (121, "WMax"), (702, "WMaxRtg"), (120, "WRtg")):
        if (block := await registers.first([model])) and (full_w := block.get(name)):
            return min(max(100 * power_w / full_w, -100.0), 100.0)
    raise DriverError("the device gives no rating in model 702, 121 or 120 to take a percentage of")
