"""What wind and pumped storage gain by bidding together."""

from tempfile import TemporaryDirectory

import numpy as np

from benchmarks._common import shared, table
from benchmarks._wind import gefcom_farm, site_of
from gridflock.planning.bids import Market, study
from gridflock.reference.bidding import Day, Strategy, jointly, separately

START, DAYS, KW = "2020-07-02T00:00", 181, 10_000
STORAGE = {
    "kind": "pumped_hydro",
    "capacity_kwh": 8 * KW,
    "max_turbine_kw": 1.09 * KW,
    "max_pump_kw": 1.34 * KW,
    "turbine_efficiency": 0.88,
    "pump_efficiency": 0.92,
    "soc": 0.1,
}
STRATEGIES = [
    Strategy(),
    Strategy(cover=0.5),
    Strategy(cover=0.0),
    Strategy(share=0.5),
    Strategy(penalty=0.3),
    Strategy(penalty=0.1),
]


def spanish_market(folder: str) -> Market:
    file = str(shared("data", "entsoe_spain_2020", "day_ahead_prices.csv"))
    price = {"file": file, "column": "Day-ahead Price [EUR/MWh]", "unit": "EUR/MWh"}
    grid = {"kind": "grid", "max_import_kw": 3 * KW, "max_export_kw": 3 * KW}
    grid |= {"import_price": price, "export_price": price}
    devices = {"wind": gefcom_farm(KW, year=2020), "storage": STORAGE, "grid": grid}
    return Market(site_of(folder, devices), *devices)


def _gain_by_curtailing(day: Day, penalty: float = Strategy().penalty) -> float:
    """For a farm alone that delivers nothing above its bid, and bids the best quantile for that."""

    def profit(bid_kw: np.ndarray, given_kw: np.ndarray) -> float:
        return day.sell * (given_kw - penalty * np.abs(given_kw - bid_kw)) @ day.horizon.step_hours

    bid_kw = np.quantile(day.scenarios_kw, 1 / (1 + penalty), axis=0)
    return profit(bid_kw, np.minimum(day.actual_kw, bid_kw)) - profit(
        day.expected_kw, day.actual_kw
    )


def measure() -> str:
    with TemporaryDirectory() as folder:
        market = spanish_market(folder)
        days = list(market.days(market.site.parse_time(START), DAYS, 2000, 0))
    rows = []
    for strategy in STRATEGIES:
        found = study(market, days, strategy)
        apart, joint = found["separate"], found["joint"]
        covered = 1 - joint["imbalance_kwh"] / apart["imbalance_kwh"]
        money = (f"{it:,.0f}" for it in (apart["profit"], joint["profit"]))
        shares = (f"{100 * it:.1f} %" for it in (found["gain"], covered))
        rows.append([strategy.penalty, strategy.cover, strategy.share, *money, *shares])

    first = study(market, days, Strategy())
    shrewd = first["separate"]["profit"] + sum(map(_gain_by_curtailing, days))
    over_shrewd = 100 * (first["joint"]["profit"] / shrewd - 1)

    plant, ways = market.plant, (separately, jointly)
    alone = np.array([[way(plant, plant.soc, d, Strategy()).profit for way in ways] for d in days])
    by_wind = np.argsort([day.expected_kw.mean() for day in days])
    thirds = [
        [name, f"{100 * (alone[part, 1].sum() / alone[part, 0].sum() - 1):.1f} %", paper]
        for name, part, paper in zip(
            ("low", "medium", "high"),
            np.array_split(by_wind, 3),
            ("30.3 % to 64.1 %", "8.2 % to 18.0 %", "6.7 % to 9.2 %"),
            strict=True,
        )
    ]
    headings = ["penalty", "cover", "share", "separate, EUR", "joint, EUR", "gain", "error covered"]
    return f"""
# Joint bids of wind and pumped storage

A {KW // 1000} MW farm with the output and forecasts of GEFCom2014's zone 1 (Hong et al.), moved
from 2012 to 2020, sells at Spain's day-ahead prices (ENTSO-E). So wind and price are unrelated. The
storage is that of Jaramillo (2009), table 4.1, in proportion to the farm. The wind model is fitted
on the days before {START[:10]}, and the bids are judged on the {DAYS} days from then. Each day
starts with the water that the last one left. The first row has the paper's settings.

{table(headings, rows)}

The gain comes from the penalty, and turns to a loss when that is small. As in the paper, the farm
never curtails. Against a farm alone that curtails down to its bid, and chooses its bid for that,
the first row's gain is {over_shrewd:.1f} %.

The paper gives 6.7 % to 64 % for nine single days. Each of them starts from the same level, and the
water that it gains or loses is not counted. Counted in that way, by thirds of the expected wind:

{table(["wind", "gain", "the paper's gain"], thirds)}
"""
