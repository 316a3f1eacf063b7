"""A backend's limits bind before the fit, in the search, and in the verdict."""

import json
from dataclasses import replace

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cavlock
from cavlock import CavlockError, Export, Outcome, Plant, Problem, Response, Settings, Study, Target, Timing
from cavlock.plugin_host.registry import Registry
from cavlock.search import Search
from support.plants import lag, mode, response_of
from support.studies import write_csv

HZ, RATE = np.geomspace(5, 2e4, 200), 2e4
LAG = Response(HZ, response_of(lag(900), HZ))


@pytest.fixture
def board(monkeypatch):
    """Make the backend `board` one with these limits."""

    def make(export=lambda controller: Export({"k.txt": "k"}), **limits):
        class Board(Settings):
            def target_at(self, sample_rate_hz):
                return Target(name="The board", **limits)

            def export(self, controller):
                return Outcome(export(controller))

        create = Registry.create
        monkeypatch.setattr(
            Registry,
            "create",
            lambda self, kind, name, *args, **keys: (
                Board() if name == "board" else create(self, kind, name, *args, **keys)
            ),
        )

    return make


def run_integrator(gain, delay_s=0.0, plant=LAG, order=1, **require):
    tables = {
        "identify": {"method": "subspace", "order": order},
        "synthesize": {"method": "pi", "integral": gain},
        "discretize": {"sample_rate_hz": RATE, "delay_s": delay_s},
        "export": {"backend": "board"},
        "require": require,
        "variation": False,
    }
    return cavlock.run(Study(format=1, **tables), plant=plant)


@given(st.integers(4, 1023))
def test_a_rate_printed_to_four_digits_means_the_exact_one(divisor):
    target = Target(clock_hz=125e6, divisors=(4, 1023))
    assert target.exact_rate(float(f"{125e6 / divisor:.4g}")) == 125e6 / divisor


@pytest.mark.parametrize(
    ("rate", "offered"),
    [(3e6, "2976190.47619, 3048780.4878"), (1e9, ": 31250000."), (1e-300, ": 122189.638")],
)
def test_a_wrong_rate_is_refused_with_its_neighbours(rate, offered):
    with pytest.raises(CavlockError, match=offered):
        Target(clock_hz=125e6, divisors=(4, 1023)).exact_rate(rate)


def test_a_wrong_rate_and_several_loops_are_refused_before_the_fit(board, monkeypatch):
    monkeypatch.delattr("cavlock.pipeline.run.fit")
    board(rates_hz=(1e4, 4e4))
    with pytest.raises(CavlockError, match="10000, 40000"):
        run_integrator(1.0)
    board(one_loop=True)
    with pytest.raises(CavlockError, match="runs one loop, but the plant has 2 sensor"):
        run_integrator(1.0, plant=Response(HZ, np.tile(LAG.values, (1, 2, 1))))


def test_too_short_a_delay_in_the_study_gives_no_pass(board):
    board(delay_s=2e-3)  # k / s behind a delay T is unstable above k = pi / (2 T), which is 785 here
    result = run_integrator(1000.0)
    assert result.figures["stable"]
    assert (result.export, result.discrete.delay_s) == (None, 0)
    assert "With a delay of 0.002 s on the target: The loop is unstable" in result.failures[0]


def test_the_exports_figures_are_at_the_targets_delay(board):
    board(delay_s=1e-3)
    result = run_integrator(300.0)
    s = 2j * np.pi * HZ
    peak = np.abs(1 / (1 + 300 / s * LAG.values[:, 0, 0] * np.exp(-s * (1e-3 + 0.5 / RATE)))).max()
    assert result.stages[-1].figures["peak_sensitivity"] == pytest.approx(peak, rel=2e-3)
    assert (result.discrete.delay_s, result.export.realized.delay_s) == (0, 1e-3)
    assert "has a delay of 0.001 s" in result.warnings[0]


def test_a_resonance_that_leans_on_the_delay_fails_where_the_delay_may_be_less(board):
    # Under k / s the resonance's loop points at -1, and half its period of delay turns it away.
    plant, half = Response(HZ, response_of(mode(1000, 0.02), HZ)), 0.5e-3
    board(delay_s=half)
    assert run_integrator(500.0, half, plant, 2).passed
    assert run_integrator(500.0, 3 * half, plant, 2).passed
    board(delay_s=half, least_delay_s=0)
    assert not run_integrator(500.0, half, plant, 2).passed
    # Each of the even steps is a whole turn from the last, so only a look between them can see it.
    board(delay_s=17 * half, least_delay_s=half)
    plant = Response(HZ, response_of(mode(1000, 0.005), HZ))
    stable = [each["stable"] for each in run_integrator(80.0, half, plant, 2).figures["target_delays"]]
    assert all(stable[:8])
    assert not all(stable)


@pytest.mark.parametrize("drift", [0, 0.01])
@pytest.mark.parametrize("seed", range(3))
def test_the_verdict_has_the_worst_figures_of_the_whole_range(seed, drift):
    rng = np.random.default_rng(seed)
    centre_hz, most_s = rng.uniform(800, 1500), rng.uniform(2e-3, 3e-3)
    gain, hz = 0.4 * 0.04 * 2 * np.pi * centre_hz, centre_hz * np.linspace(0.9, 1.1, 2001)
    problem = Problem(
        Plant(control.ss(mode(centre_hz, 0.02))),
        Timing(sample_rate_hz=RATE),
        requirements=cavlock.Requirements(drift=drift),
        target=Target(delay_s=most_s, least_delay_s=0),
    )
    controller = problem.controller(control.c2d(control.ss(0, 1, gain, 0), 1 / RATE, "tustin"))
    figures = problem.verify(controller)
    rows = [each.get("drift", each) for each in (figures, *figures["target_delays"])]
    # The delay can turn any point of the resonance's circle to face -1.
    size = np.abs(controller.response(hz)[:, 0, 0] * np.sinc(hz / RATE))
    radius = max(
        (size * np.abs(response_of(mode(centre_hz * (1 + each), 0.02), hz)).ravel()).max()
        for each in (-drift, drift)
    )
    assert max(row["peak_sensitivity"] for row in rows) == pytest.approx(1 / (1 - radius), rel=2e-3)
    assert min(row["gain_margin_db"] for row in rows) == pytest.approx(-20 * np.log10(radius), abs=0.03)


def test_an_export_is_verified_with_its_own_timing_and_falls_back(board):
    def export(controller):
        def at(gain):
            fast = controller.with_system(control.ss(1, gain * 1e-5, 1, 0, 1e-5))
            return Export({"k.txt": str(gain)}, fast, timing=Timing(sample_rate_hz=1e5, delay_s=2e-3))

        return replace(at(1000), fallbacks=[Outcome(at(900)), Outcome(at(100), {"rounded": "down"})])

    board(export)
    result = run_integrator(1000.0)
    assert (result.export.files["k.txt"], result.stages[-1].diagnostics["rounded"]) == ("100", "down")
    assert (result.export.realized.dt, result.export.realized.delay_s) == (1e-5, 2e-3)


@pytest.mark.parametrize(("max_gain", "max_integral_hz"), [(0.05, 1e4), (10, 100)])
def test_a_pi_target_gets_a_pi_within_its_gains(board, max_gain, max_integral_hz):
    board(pi_only=True, delay_s=1e-5, max_gain=max_gain, max_integral_hz=max_integral_hz)
    result = cavlock.design(LAG, sample_rate_hz=RATE, backend="board", model_order=1)
    gains = result.stages[2].diagnostics
    assert (result.passed, result.stages[2].method, result.discrete.delay_s) == (True, "pi", 1e-5)
    assert 0.9 < max(gains["proportional"] / max_gain, gains["integral"] / (2 * np.pi * max_integral_hz)) <= 1


def test_a_growing_search_keeps_to_the_order_and_the_gain():
    target = Target(max_order=2, max_gain=0.5)
    problem = Problem(Plant(control.ss(lag(100))), Timing(sample_rate_hz=RATE), target=target)
    found = Search(problem).grow(effort=0.2)
    gain, w = (
        found.controller.response(np.r_[1e-4, HZ[HZ < RATE / 2]])[:, 0, 0],
        1j * np.tan(np.pi * np.r_[1e-4, HZ[HZ < RATE / 2]] / RATE),
    )
    assert (found.shortfall, found.controller.order <= 2) == (0, True)
    assert 0.45 < np.abs(gain - (gain[0] * w[0]).real / w)[1:].max() <= 0.5


@pytest.mark.usefixtures("no_report")
def test_design_for_a_moku_takes_the_printed_rate_and_a_setting(tmp_path, command, short_search, monkeypatch):
    short_search(3e3)
    file = write_csv(tmp_path / "p.csv", HZ, response_of(lag(900) * mode(1500, 0.05), HZ))
    flags = "--backend", "moku", "--sample-rate", 61.04e3, "--backend-setting", "latency_s=4e-5"
    done = command("design", file, *flags, "--model-order", 3, "--out", tmp_path / "out")
    discrete = json.loads((tmp_path / "out/result.json").read_text())["discrete"]
    assert (done.status, discrete["dt"], discrete["delay_s"]) == (0, 512 / 31.25e6, 4e-5)
    assert len(discrete["A"]) <= 8
    assert "61035.15625" in done.out + done.err
    assert (tmp_path / "out/export/moku_lock.py").exists()


def test_a_target_has_no_rate_of_zero():
    with pytest.raises(CavlockError, match="positive number of Hz"):
        Target(clock_hz=125e6).exact_rate(0)
