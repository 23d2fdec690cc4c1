"""A car park: many chargers behind one connection, and one agent."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from gridflock.devices.base import Inputs
from gridflock.devices.charging.device import Charging
from gridflock.devices.charging.fleet import Fleet
from gridflock.devices.charging.plan import Policy, describe_each, describe_together
from gridflock.devices.charging.sessions import SessionFile, Sessions
from gridflock.devices.charging.stays import Chargers, Stay, Timetable
from gridflock.devices.model import ModelBuilder
from gridflock.devices.uncertainty import DemandUncertainty
from gridflock.series import NonNegativeSeries, Series
from gridflock.settings import Efficiency, Flag, NonNegative, Positive

FLEET_CAR_KW = 3.7


class ExpectedDemand(DemandUncertainty):
    expected_kw: NonNegativeSeries
    """What cars that are not yet known are likely to draw."""


class CarPark(Charging):
    series_keys: ClassVar[Mapping[str, float]] = {"expected_kw": 0.0}

    sessions: Sessions = ()
    fleet: Fleet | None = None
    aggregate: Flag | None = None
    """Whether to plan the cars as one store. By default, only with a fleet."""
    car_kw: Positive | None = None
    announced: Flag = True
    discharge_kw: NonNegative = 0.0
    spare_kwh: NonNegative = 0.0
    discharge_cost: NonNegative = 0.0
    round_trip_efficiency: Efficiency = 0.85
    uncertainty: ExpectedDemand | None = None

    @model_validator(mode="after")
    def _check_cars(self) -> Self:
        if "sessions" not in self.model_fields_set and not self.fleet:
            raise ValueError('found no cars; add sessions = { file = "..." }, a list, or a fleet')
        listed = self.sessions if isinstance(self.sessions, tuple) else ()
        if self._aggregates and (self.discharge_kw or any(it.discharge_kw for it in listed)):
            raise ValueError("cars planned as one store cannot discharge; set aggregate = false")
        return self

    @property
    def _aggregates(self) -> bool:
        return self.fleet is not None if self.aggregate is None else self.aggregate

    @property
    def policy(self) -> Policy:
        costs = self.shed_cost, self.wait_cost, self.discharge_cost
        return Policy(self.max_kw, *costs, self.round_trip_efficiency)

    def _chargers(self, car_kw: float) -> Chargers:
        max_kw = min(self.car_kw or car_kw, self.max_kw)
        return Chargers(max_kw, self.announced, self.discharge_kw, self.spare_kwh)

    @cached_property
    def _timetable(self) -> Timetable:
        usual = self._chargers(self.max_kw)
        if isinstance(self.sessions, SessionFile):
            stays = self.sessions.stays(usual)
        else:
            stays = [it.stay(number, usual) for number, it in enumerate(self.sessions, 1)]
        return Timetable(replace(it, max_kw=min(it.max_kw, self.max_kw)) for it in stays)

    def check_files(self) -> None:
        _ = self._timetable

    def series(self) -> dict[str, Series]:
        return {"uncertainty.expected_kw": self.uncertainty.expected_kw} if self.uncertainty else {}

    def stays(self, start: float, end: float) -> list[Stay]:
        found = self._timetable.between(start, end)
        if self.fleet:
            found += self.fleet.between(start, end, self._zone, self._chargers(FLEET_CAR_KW))
        return found

    def describe(self, model: ModelBuilder, inputs: Inputs) -> None:
        how = describe_together if self._aggregates else describe_each
        power = self._describe_stays(model, inputs, how)
        if self.uncertainty:
            # Room for cars to come. Those of the first step are already known.
            expected_kw = inputs.series["uncertainty.expected_kw"]
            most_kw = np.minimum(expected_kw * (1 + 4 * self.uncertainty.spread), self.max_kw)
            most_kw[0] = 0.0
            demand = self.uncertainty.around(expected_kw, self.max_kw)
            kept = self.uncertainty.describe(model, demand, most_kw, sign=-1.0)
            model.limit([(each, 1.0) for each in (power, *kept)], lower=-self.max_kw)
