"""The interior-point variants beside Jaramillo's, and the power flow of two published feeders."""

import csv

from benchmarks._common import shared, table
from gridflock.network.matpower import power_flow, read_case
from gridflock.reference.interior import VARIANTS, minimise
from gridflock.reference.opf import optimal_power_flow
from tests.support.nonlinear import Circles, three_buses


def measure() -> str:
    rows, buses = [], three_buses()
    for name, problem, start, cost, counts in [
        ("two variables", Circles(), Circles.start, "1.607695", (8, 7, 9, 6)),
        ("three buses", buses, buses.flat_start(), "30.3576", (13, 10, 15, 9)),
    ]:
        found = [minimise(problem, start, variant) for variant in VARIANTS]
        cells = (
            f"{it.iterations if it.status == 'optimal' else 'fails'} ({count})"
            for it, count in zip(found, counts, strict=True)
        )
        rows.append([name, *cells, f"{found[-1].at.cost:.7g}", cost])
    with shared("data/pglib_opf/baseline.csv").open() as file:
        for row in csv.DictReader(file):
            case = read_case(shared("data/pglib_opf", row["case"] + ".m"))
            found = [optimal_power_flow(case, variant) for variant in VARIANTS]
            cells = (it.iterations if it.status == "optimal" else "fails" for it in found)
            published = f"{float(row['ac_usd_per_h']):.5g}"
            rows.append([f"PGLib case{row['buses']}", *cells, f"{found[-1].cost:.7g}", published])

    flows = []
    for name in "case33bw", "case69":
        case = read_case(shared("data/matpower", name + ".m"))
        voltage, iterations = power_flow(case)
        flows.append(
            [name, f"{case.losses_kw(voltage):.3f}", f"{abs(voltage).min():.5f}", iterations]
        )
    return f"""
# Interior point and power flow

Iterations to a tolerance of 1e-6, with those of Jaramillo (2009), tables 2.2 and 2.6, in brackets;
his tolerance is 1e-5. The cost is that of the predictor-corrector. PGLib publishes five digits.

{table(["problem", *VARIANTS, "cost", "published"], rows)}

{table(["feeder", "losses, kW", "lowest voltage, pu", "Newton iterations"], flows)}
"""
