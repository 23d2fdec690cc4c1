"""What every kind of device provides. Power is in kW, and positive into the grid."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from pydantic import PrivateAttr

from gridflock.devices.connection import Connection
from gridflock.devices.model import BALANCE, Model, ModelBuilder
from gridflock.devices.security import describe_security
from gridflock.devices.terms import Terms
from gridflock.horizon import Horizon, Vector
from gridflock.series import Series
from gridflock.settings import Flag

State = dict[str, Any]
"""What a device carries from one step to the next, as JSON: a battery's `soc`, for one."""
Commands = dict[str, Any]
"""What a device is told beside its power, as JSON: whether to run, for one."""

UNACCOUNTED = "unaccounted_kw"
"""A series, and a variable, of the grid-former's: the power of devices that have fallen silent."""


@dataclass(frozen=True, eq=False)
class Inputs:
    """All that varies from one plan to the next, frozen before the plan is made."""

    horizon: Horizon
    series: Mapping[str, Vector]
    state: State
    commands: Commands = field(default_factory=dict)
    """For the step that is being acted on; empty while planning, and without a plan."""
    penalty: float = 0.0
    """Per kWh short of an end-of-horizon target. Zero unless the targets have proved infeasible."""
    in_service: bool = True
    caution: float = 0.0
    """A small price per kWh that settles ties when the future is only forecast: take sun and wind
    while they are there, and put off fuel or imports that may turn out not to be needed."""

    @property
    def relaxed(self) -> bool:
        """Whether end-of-horizon targets may be missed, at the `penalty`."""
        return self.penalty > 0

    @property
    def first_hours(self) -> float:
        return float(self.horizon.step_hours[0])


class Device(Connection):
    """A device's table in the site file, with its limits, cost and physics.

    `describe` is about the whole horizon, and serves every optimiser. The methods after it are
    about the first step alone, and serve the plant and the guard on set-points.
    """

    series_keys: ClassVar[Mapping[str, float]] = {}
    """The keys that are series, each with the least value that makes sense for it."""
    grid_forming_rank: ClassVar[int | None] = None
    """If the kind can form the grid, its place in line when no device is marked: 0 is first."""
    is_demand: ClassVar[bool] = False
    """Whether power that it does not get is demand unserved."""
    couples_steps: ClassVar[bool] = False
    """Whether what it does in one step bears on another, as with any store."""

    kind: str
    grid_forming: Flag = False
    grid_following: Flag = False
    """Whether it is unable to hold the grid up alone, whatever its kind."""
    driver: dict[str, Any] | None = None
    """How to reach the real device. The driver that it names checks it."""
    _terms: Terms = PrivateAttr(default=Terms())

    @property
    def terms(self) -> Terms:
        """What the site asks of all its devices."""
        return self._terms

    def under(self, terms: Terms) -> Self:
        device = self.model_copy()
        device._terms = terms
        return device

    @property
    def rating_kw(self) -> float | None:
        """The most power that it handles either way, if its table says."""
        return None

    def series(self) -> dict[str, Series]:
        return {key: it for key in self.series_keys if (it := getattr(self, key)) is not None}

    def initial_state(self) -> State:
        return {}

    def check_series(self, series: Mapping[str, Vector]) -> tuple[int, str] | None:
        """The first step at which the series contradict each other, and a message."""
        return None

    def check_start(self, inputs: Inputs) -> str | None:
        """A message, if the table asks for what even the first plan cannot give."""
        return None

    def model(self, inputs: Inputs) -> Model:
        builder = ModelBuilder(inputs.horizon)
        if inputs.in_service:
            self.describe(builder, inputs)
        else:
            builder.share(BALANCE, builder.variables("power_kw", 0.0, 0.0))
        if (silent_kw := inputs.series.get(UNACCOUNTED)) is not None:
            builder.share(BALANCE, builder.variables(UNACCOUNTED, silent_kw, silent_kw))
        describe_security(self, builder, inputs)
        model = builder.build()
        if inputs.caution and self.caution_sign:
            shares = model.shares[BALANCE]
            now = shares.row == 0
            nudge = self.caution_sign * inputs.caution * inputs.first_hours
            model.linear[shares.column[now]] += nudge * shares.value[now]
        return model

    @property
    def caution_sign(self) -> int:
        if "available_kw" in self.series_keys:
            return -1
        return 1 if self.grid_forming_rank in (0, 1) and "soc" not in self.initial_state() else 0

    def commands(self, model: Model, x: Vector, step: int) -> Commands:
        """What the device must be told, beside its power, to follow one step of a plan."""
        return {}

    @abstractmethod
    def describe(self, model: ModelBuilder, inputs: Inputs) -> None:
        """Write the device's variables, limits, costs and shares."""

    @abstractmethod
    def range_kw(self, inputs: Inputs) -> tuple[float, float]:
        """The least and the most power that it can hold through the first step."""

    @abstractmethod
    def cost_per_hour(self, power_kw: float, inputs: Inputs) -> float:
        """What holding this power costs in the first step."""

    def advance(self, power_kw: float, inputs: Inputs) -> State:
        """The state after holding this power through the first step."""
        return inputs.state

    def safe_kw(self, inputs: Inputs) -> float:
        """The power to hold when there is no plan to follow."""
        lowest, highest = self.range_kw(inputs)
        if "available_kw" in self.series_keys:
            return highest  # sun and wind run as they would with no control
        return min(max(0.0, lowest), highest)

    def unserved_kwh(self, power_kw: float, inputs: Inputs) -> float:
        """The demand that goes unmet by holding this power through the first step."""
        return (power_kw - self.range_kw(inputs)[0]) * inputs.first_hours if self.is_demand else 0.0

    def warnings(self, inputs: Inputs) -> list[str]:
        """What its owner should know about planning from these inputs."""
        return []

    def details(self, inputs: Inputs, variables: Mapping[str, Vector]) -> dict[str, Vector]:
        """What `solve` shows of a plan beside the power, with one value per step."""
        return {}

    def figures(self, states: Sequence[State], hours: float) -> dict[str, float]:
        """What a run of so many hours came to, from the state at its start and after each step."""
        return {}


def own_power_kw(model: Model, x: Vector) -> Vector:
    """What the device itself delivers under a plan."""
    power_kw = model.power_kw(x)
    return (
        power_kw - x[model.variables[UNACCOUNTED]] if UNACCOUNTED in model.variables else power_kw
    )
