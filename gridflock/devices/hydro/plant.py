"""One plant of a river: its reservoir, its head and its turbines."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import field_validator, model_validator

from gridflock.devices.hydro.turbine import KW_PER_M3S_AND_M, Efficiency, Turbine, Unit, hill_of
from gridflock.series.spec import NonNegativeSeries
from gridflock.settings import Duration, NonNegative, Number, Positive, Settings


class Tailwater(Settings):
    """Metres by which the river below rises: linear r + quadratic r², with r the release."""

    linear: NonNegative = 0.0
    quadratic: Number = 0.0


class Plant(Settings):
    name: str
    volume_m3: NonNegative
    min_volume_m3: NonNegative = 0.0
    max_volume_m3: NonNegative
    final_volume_m3: NonNegative | None = None
    water_value: NonNegative | None = None
    inflow_m3s: NonNegativeSeries = 0.0
    min_release_m3s: NonNegative = 0.0
    max_spill_m3s: NonNegative | None = None
    downstream: str | None = None
    delay: Duration = 0.0
    under_way_m3s: NonNegative = 0.0

    max_flow_m3s: NonNegative | None = None
    kw_per_m3s: NonNegative | None = None
    head_m: tuple[Positive, ...] = ()
    """With the reservoir at its least, half way and at its most; or both ends; or throughout."""
    tailwater: Tailwater = Tailwater()
    efficiency: Efficiency | None = None
    units: tuple[Unit, ...] = ()

    @field_validator("head_m", mode="before")
    @classmethod
    def _listed(cls, head_m: object) -> object:
        return head_m if isinstance(head_m, list | tuple) else (head_m,)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.name and self.name.isprintable()):
            raise ValueError(f"found the name {self.name!r}; give the plant a printable name")
        try:
            self._check_volumes()
            self._check_keys()
            for turbine in self.turbines:
                self._check_efficiency(turbine)
        except ValueError as error:
            raise ValueError(f"plant {self.name!r}: {error}") from None
        return self

    def key(self, quantity: str) -> str:
        """The name of one of its variables, commands or states."""
        return f"{self.name}.{quantity}"

    @property
    def inflow_key(self) -> str:
        """Among the river's series."""
        return f"plants.{self.name}.inflow_m3s"

    @cached_property
    def turbines(self) -> tuple[Turbine, ...]:
        whole = () if self.max_flow_m3s is None else ((0.0, self.max_flow_m3s),)
        hill = None if self.efficiency is None else hill_of(self.efficiency)
        return tuple(
            Turbine(
                name=self.key(f"unit{number}"),
                zones=unit.zones(),
                hill=hill if unit.efficiency is None else hill_of(unit.efficiency),
                kw_per_m3s=self.kw_per_m3s or 0.0,
                max_kw=unit.max_kw or np.inf,
                start_cost=unit.start_cost,
                on=unit.on,
            )
            for number, unit in enumerate(self.units, 1)
        ) or (Turbine(self.name, whole, hill, self.kw_per_m3s or 0.0),)

    @cached_property
    def intake_m3s(self) -> float:
        """The most that all turbines can take together."""
        most = sum(turbine.max_flow_m3s for turbine in self.turbines)
        return most if self.max_flow_m3s is None else min(most, self.max_flow_m3s)

    @cached_property
    def rating_kw(self) -> float:
        """At full flow, from a full reservoir."""
        head_m = self.net_head_m(self.max_volume_m3, self.intake_m3s)
        powers = (min(t.power_kw(head_m, t.max_flow_m3s), t.max_kw) for t in self.turbines)
        most_m3s = sum(turbine.max_flow_m3s for turbine in self.turbines)
        return float(sum(powers) * self.intake_m3s / most_m3s) if most_m3s else 0.0

    @property
    def is_linear(self) -> bool:
        """Whether its power is simply `kw_per_m3s` times its flow."""
        return self.efficiency is None and not self.units

    def net_head_m(self, volume_m3: Any, release_m3s: Any) -> Any:
        """Díaz et al., eqs. 12 and 13, or their text's quadratic; less the tailwater's rise."""
        if not self.head_m:
            return 0.0 * volume_m3
        low, high = self.head_m[0], self.head_m[-1]
        bulge = 4 * self.head_m[1] - 2 * (low + high) if len(self.head_m) == 3 else 0.0
        full = (volume_m3 - self.min_volume_m3) / (
            self.max_volume_m3 - self.min_volume_m3 or np.inf
        )
        if self.tailwater.quadratic < 0:  # past its crest, a fitted curve would fall again
            crest_m3s = self.tailwater.linear / (-2 * self.tailwater.quadratic)
            release_m3s = np.minimum(release_m3s, crest_m3s)
        rise = (self.tailwater.linear + self.tailwater.quadratic * release_m3s) * release_m3s
        return np.maximum(low + (high - low + bulge * (1 - full)) * full - rise, 0.0)

    def _check_volumes(self) -> None:
        for key in ("min_volume_m3", "volume_m3", "final_volume_m3"):
            if (volume := getattr(self, key) or 0.0) > self.max_volume_m3:
                raise ValueError(
                    f"{key} ({volume:,.10g}) is above max_volume_m3 ({self.max_volume_m3:,.10g}), "
                    "and so out of reach; lower the one or raise the other"
                )
        if self.under_way_m3s and not (self.downstream and self.delay):
            raise ValueError("under_way_m3s needs downstream and delay; add them, or remove it")

    def _check_keys(self) -> None:
        if self.max_flow_m3s is None and not self.units:
            raise ValueError("max_flow_m3s is missing; add it, or list the plant's units")
        hills = [self.efficiency is not None or u.efficiency is not None for u in self.units]
        hills = hills or [self.efficiency is not None]
        if self.kw_per_m3s is not None and any(hills):
            raise ValueError("found both kw_per_m3s and efficiency; keep one")
        if self.kw_per_m3s is None and not (all(hills) and self.head_m):
            raise ValueError(
                "give kw_per_m3s, or else head_m and an efficiency for the plant or for each unit"
            )
        if self.kw_per_m3s is not None and (len(self.head_m) > 1 or self.tailwater != Tailwater()):
            raise ValueError("kw_per_m3s holds the head constant; give efficiency in its place")
        if len(self.head_m) > 3 or list(self.head_m) != sorted(self.head_m):
            raise ValueError(
                f"head_m is {list(self.head_m)}; write one number, or rising heads as "
                "[empty, full] or [empty, half full, full]"
            )
        if self.head_m and self.net_head_m(self.min_volume_m3, self.intake_m3s) <= 0:
            raise ValueError("at full flow the tailwater leaves no head; check its coefficients")

    def _check_efficiency(self, turbine: Turbine) -> None:
        if not self.head_m:
            return
        which = f" of {turbine.name.rpartition('.')[2]}" if self.units else ""
        least_m = self.net_head_m(self.min_volume_m3, self.intake_m3s)
        head, flow = np.meshgrid(
            np.linspace(least_m, self.head_m[-1], 41),
            np.concatenate([np.linspace(*zone, 41) for zone in turbine.zones]),
        )
        if turbine.hill is None:
            efficiency, cure = turbine.kw_per_m3s / (KW_PER_M3S_AND_M * head), "check kw_per_m3s"
        else:
            efficiency, cure = turbine.hill.at(head, flow), "write it as a share, 0.9 for 90 %"
        for worst, wrong, how in (
            (efficiency.argmax(), efficiency.max() > 1, f"above 1; {cure}"),
            (efficiency.argmin(), efficiency.min() < 0, "below 0; give the unit a min_flow_m3s"),
        ):
            if wrong:
                raise ValueError(
                    f"at {head.flat[worst]:.4g} m and {flow.flat[worst]:.4g} m³/s the efficiency"
                    f"{which} is {efficiency.flat[worst]:.4g}, which is {how}"
                )
