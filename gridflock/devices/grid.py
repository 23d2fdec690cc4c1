"""A connection to a larger grid, with a price each way."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from gridflock.devices.base import Device, Inputs
from gridflock.devices.model import BALANCE, ModelBuilder
from gridflock.horizon import Vector
from gridflock.series import Series
from gridflock.settings import NonNegative


class Grid(Device):
    series_keys: ClassVar = {"import_price": -np.inf, "export_price": -np.inf}
    grid_forming_rank: ClassVar = 0

    max_import_kw: NonNegative
    max_export_kw: NonNegative = 0.0
    import_price: Series
    export_price: Series = 0.0

    @property
    def rating_kw(self) -> float:
        return max(self.max_import_kw, self.max_export_kw)

    def check_series(self, series: Mapping[str, Vector]) -> tuple[int, str] | None:
        if not (self.max_import_kw and self.max_export_kw):
            return None  # one of the two prices is never paid
        buy, sell = series["import_price"], series["export_price"]
        (above,) = np.nonzero(sell - buy > 1e-9 * np.abs(buy).max())
        if not len(above):
            return None
        step = int(above[0])
        return step, (
            f"export_price ({sell[step]:g}) is above import_price ({buy[step]:g}), which would pay "
            "for buying and selling at once; keep export_price at or below import_price"
        )

    def describe(self, model: ModelBuilder, inputs: Inputs) -> None:
        buy, sell = inputs.series["import_price"], inputs.series["export_price"]
        model.share(BALANCE, model.variables("export_kw", -self.max_export_kw, 0.0, linear=sell))
        model.share(BALANCE, model.variables("import_kw", 0.0, self.max_import_kw, linear=buy))

    def range_kw(self, inputs: Inputs) -> tuple[float, float]:
        return -self.max_export_kw, self.max_import_kw

    def cost_per_hour(self, power_kw: float, inputs: Inputs) -> float:
        price = inputs.series["import_price" if power_kw > 0 else "export_price"]
        return float(price[0]) * power_kw
