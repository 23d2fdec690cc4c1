import numpy as np
import pytest

from gridflock.series.weather import PvArray, Turbine


@pytest.mark.parametrize(
    ("latitude", "longitude", "tilt", "azimuth"), [(45, 8, 30, 180), (-34, 151, 45, 20)]
)
def test_pv_agrees_with_pvlib_over_a_year(latitude, longitude, tilt, azimuth):
    pvlib = pytest.importorskip("pvlib")
    import pandas as pd

    times = 1735689600 + 1800 + 3600.0 * np.arange(8760)
    index, rng = pd.to_datetime(times, unit="s", utc=True), np.random.default_rng(0)
    sun = pvlib.solarposition.get_solarposition(index, latitude, longitude)
    ghi = np.maximum(np.cos(np.radians(sun.zenith)), 0) * rng.uniform(100, 1100, len(times))
    air_c = rng.uniform(-5, 35, len(times))
    split = pvlib.irradiance.erbs(ghi, sun.zenith, index)
    on_plane = pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, sun.zenith, sun.azimuth, split.dni, ghi, split.dhi, albedo=0.2
    ).poa_global
    cell_c = pvlib.temperature.ross(on_plane, air_c, noct=45)
    expected = 0.86 * pvlib.pvsystem.pvwatts_dc(on_plane, cell_c, 10, -0.004).to_numpy()
    place = {"latitude": latitude, "longitude": longitude, "tilt": tilt, "azimuth": azimuth}
    found = PvArray(kwp=10, temperature="t", **place).power_kw(times, ghi.to_numpy(), air_c)
    assert found.sum() == pytest.approx(expected.sum(), rel=1e-3)
    assert np.quantile(np.abs(found - expected), 0.999) < 0.02


def test_weather_columns_become_power(read):
    content = "time,G,T,U,V\n2025-06-01 12:00,800,20,3,4\n2025-06-01 13:00,0,20,18,24"
    pv = {"kwp": 10, "temperature": "T", "losses": 0}
    assert read(content, column="G", pv=pv).values == pytest.approx([8 * (1 - 0.004 * 20), 0])
    turbine = {"curve": [[3, 0], [7, 100], [25, 100]]}
    assert read(content, column=["U", "V"], turbine=turbine).values.tolist() == [50, 0]


def test_a_turbine_without_a_curve():
    turbine = Turbine(rated_kw=900, hub_height_m=40, shear=0.5)  # twice as fast at the hub
    power = turbine.power_kw(np.array([1, 3, 6, 12.5, 13]))
    assert power == pytest.approx([0, 900 * (216 - 27) / (1728 - 27), 900, 900, 0])
