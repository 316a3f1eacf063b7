import numpy as np
import pytest
from scipy import signal

from cavlock import CavlockError, Response, recover
from cavlock.measurements.closed_loop import ClosedLoopTable
from cavlock.measurements.filters import FilterTable, formula_values
from cavlock.plugin_host.registry import Registry
from cavlock.study.loading import Loader
from cavlock.study.plant_table import PlantTable
from cavlock.study.simulated import SimulateTable, simulated_measurement
from support.plants import antialias_filter, random_plant, response_of
from support.studies import HZ, write_csv


@pytest.mark.parametrize("order", [1, 4, 7])
def test_filter_formulas_match_scipy(order):
    designs = {
        "butterworth": signal.butter(order, 2500, analog=True, output="zpk"),
        "bessel": signal.bessel(order, 2500, analog=True, output="zpk", norm="mag"),
    }
    for kind, zpk in designs.items():
        np.testing.assert_allclose(
            formula_values(kind, order, 2500, HZ).ravel(), signal.freqs_zpk(*zpk, HZ)[1]
        )


def test_a_measured_filter_is_interpolated_and_must_cover_the_band(tmp_path):
    hz = np.geomspace(5, 2e4, 801)
    table = FilterTable(file=write_csv(tmp_path / "filter.csv", hz, response_of(antialias_filter(), hz)))
    loader = Loader(Registry.discover())
    (result,) = loader.behind_filter((Response(HZ, np.ones((len(HZ), 2, 1))),), table)
    np.testing.assert_allclose(result.values[:, 1:], response_of(antialias_filter(), HZ), rtol=1e-3)
    with pytest.raises(CavlockError, match="over the whole band"):
        loader.behind_filter((Response([1, 100], [1, 1]),), table)


def simulation(**settings):
    return SimulateTable(modes=[{"frequency_hz": 500, "damping": 0.05}], sweep_hz=(1, 1e4), **settings)


@pytest.mark.filterwarnings("ignore:The recovery is ill")
def test_the_recovered_std_describes_the_recovered_error():
    table, lock = simulation(noise=1e-3, points=4000), ClosedLoopTable(measured="T", pi={"integral": 100})
    found = recover(simulated_measurement(table, lock), "T", {"integral": 100})
    error = np.abs(found.values - response_of(table.system(), found.frequency_hz)) / found.std
    assert np.mean(error**2) == pytest.approx(1, abs=0.05)


def test_no_measurement_is_simulated_under_an_unstable_pi():
    with pytest.raises(CavlockError, match="does not stabilise"):
        simulated_measurement(simulation(), ClosedLoopTable(measured="T", pi={"integral": 400}))


def loaded(**table):
    loader = Loader(Registry.discover())
    return loader.plant(PlantTable(**table))[0], loader.warnings


def test_the_filters_file_takes_reader_options(tmp_path):
    np.savez(tmp_path / "two.npz", frequency_hz=HZ, response=np.ones((len(HZ), 2, 1)) * [[2j], [3j]])
    table = FilterTable(file=tmp_path / "two.npz", reader="npz", options={"channels": [2]})
    (result,) = Loader(Registry.discover()).behind_filter((Response(HZ, np.ones(len(HZ))),), table)
    np.testing.assert_allclose(result.values, 3j)


def test_parts_make_a_matrix_and_join_along_frequency(tmp_path):
    truth, parts = response_of(random_plant(1, 2, 2), HZ), []
    for band in (slice(150, None), slice(150)):
        for row, column in ((0, 0), (1, 0), (1, 1), (0, 1)):
            file = write_csv(tmp_path / f"{len(parts)}.csv", HZ[band], truth[band, row, column])
            parts.append({"file": file, "output": "xy"[row], "input": "ab"[column]})
    found, _ = loaded(parts=parts)
    assert (found.outputs, found.inputs) == (("x", "y"), ("a", "b"))
    np.testing.assert_allclose(found.values, truth)
    with pytest.raises(CavlockError, match="No part gives the response of 'x' to 'b'"):
        loaded(parts=parts[:3])
    with pytest.raises(CavlockError, match="its part names"):
        loaded(parts=[parts[0] | {"output": ["x", "y"]}])


def test_points_outside_the_kept_band_are_set_aside_with_a_warning(tmp_path):
    file = write_csv(tmp_path / "a.csv", HZ, np.full(len(HZ), 1j))
    found, warnings = loaded(file=file, keep_hz=(10.01, 1e4))
    np.testing.assert_allclose(found.frequency_hz, HZ[1:])
    assert "set aside 1 of the points" in warnings[-1]


def test_a_plant_has_one_origin():
    with pytest.raises(ValueError, match="either file or parts"):
        PlantTable(file="a.csv", parts=[{"file": "b.csv"}])


def test_a_simulated_sweep_has_a_column_for_each_actuator():
    fast = {"gain": 3, "high_pass_hz": 100, "lags_hz": [2e3]}
    modes = [{"frequency_hz": 500, "damping": 0.05}]
    table = SimulateTable(modes=modes, others=[fast], delay_s=1e-5, sweep_hz=(1, 1e4), points=20)
    measured = simulated_measurement(table, None)
    s = 1j * measured.frequency_hz
    paths = [1 / (1 + 0.1 * s / 500 + (s / 500) ** 2), 3 * s / (s + 100) / (1 + s / 2e3)]
    assert pytest.approx(paths * np.exp(-2e-5 * np.pi * s)) == measured.values[:, 0].T
