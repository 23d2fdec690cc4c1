"""A load that needs so many kWh by a deadline, and does not mind when: a pump, or a boiler."""

from datetime import time
from functools import cached_property
from typing import Self

from pydantic import model_validator

from gridflock.devices.charging.device import Charging
from gridflock.devices.charging.sessions import check_order, out_of_order
from gridflock.devices.charging.stays import Clock, Stay, Timetable, daily_window, days_around
from gridflock.errors import InputError
from gridflock.series import Located, SiteTime
from gridflock.settings import NonNegative, Settings


class Job(Located):
    name: str | None = None
    start: SiteTime
    deadline: SiteTime
    kwh: NonNegative

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        check_order("start", self.start, "deadline", self.deadline, _backwards(self.name))
        return self

    def stay(self, number: int, max_kw: float) -> Stay:
        name = self.name or f"job {number}"
        start, deadline = self.seconds(self.start), self.seconds(self.deadline)
        if deadline <= start:
            what = _backwards(name)
            raise InputError(out_of_order("start", self.start, "deadline", self.deadline, what))
        return Stay(name, start, deadline, self.kwh, max_kw)


def _backwards(name: str | None) -> str:
    return f"{name or 'the job'} is due before it starts"


class DailyJob(Settings):
    start: Clock = time(0)
    deadline: Clock = time(0)
    """On the next day, unless it is later than the start."""
    kwh: NonNegative


class Deferrable(Charging):
    jobs: tuple[Job, ...] = ()
    daily: tuple[DailyJob, ...] = ()

    @model_validator(mode="after")
    def _check_work(self) -> Self:
        if not {"jobs", "daily"} & self.model_fields_set:
            raise ValueError(
                'found no work; add jobs, or daily = [{ deadline = "06:00", kwh = 30 }]'
            )
        return self

    @cached_property
    def _timetable(self) -> Timetable:
        return Timetable(job.stay(number, self.max_kw) for number, job in enumerate(self.jobs, 1))

    def check_files(self) -> None:
        _ = self._timetable

    def stays(self, start: float, end: float) -> list[Stay]:
        found = self._timetable.between(start, end)
        for day in days_around(start, end, self._zone):
            for number, job in enumerate(self.daily, 1):
                opens, closes = daily_window(day, job.start, job.deadline, self._zone)
                if max(opens, start) < min(closes, end):
                    name = f"daily job {number} of {day}"
                    found.append(Stay(name, opens, closes, job.kwh, self.max_kw))
        return found
