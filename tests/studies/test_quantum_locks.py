"""The optical spring and the squeezed lock, each with a short search."""

import math

import pytest
from scipy.constants import c


def shortened(study, copy, order):
    lines = [f'base = "{study.as_posix()}"', "synthesize.effort = 0.01", f"require.max_order = {order}"]
    copy.write_text("\n".join(["format = 1", "export = false", *lines]))
    return copy


def test_the_spring_is_locked_and_its_verdicts_follow_the_eigenvalues(script, studies, tmp_path):
    study = shortened(studies / "optical_spring" / "study.toml", tmp_path / "study.toml", 4)
    variables, _ = script("optical_spring", tmp_path / "out", "--study", study)

    half_width = 1.1e-3 * c / (4 * 0.1)
    above = 2 * math.pi * 65e3 / half_width
    force = 2 / c * 0.1 * 4e-3 / 1.1e-3**2 / (1 + above**2)
    squared = force / 1e-3 * (2 * math.pi * c / 1064e-9) / (0.1 * half_width) * 2 * above / (1 + above**2)
    assert len(variables["unstable"]) == 2
    assert "counts 2 unstable poles" in next((tmp_path / "out").rglob("report.html")).read_text("utf-8")
    for pole in variables["unstable"]:
        assert abs(pole.imag) == pytest.approx(math.sqrt(squared), rel=1e-3)
        assert pole.real == pytest.approx(squared / (half_width * (1 + above**2)), rel=1e-3)

    rows = variables["rows"]
    assert {radius < 1 for radius, *_ in rows} == {True, False}
    assert all((radius < 1) == on_model == on_sweep for radius, on_model, on_sweep, _ in rows)
    assert variables["simulation"].rms["detuning"] == pytest.approx(variables["predicted"], rel=0.05)


def test_squeezing_lowers_a_lock_that_shot_noise_limits(script, studies, tmp_path):
    for file in ("study.toml", "unsqueezed.toml"):
        shortened(studies / "squeezed_lock" / file, tmp_path / file, 3)
    rows = script("squeezed_lock", tmp_path / "out", "--studies", tmp_path)[0]["rows"]
    for residual, simulated, floor, quantum_share in rows.values():
        assert floor < residual < 1.05 * floor
        assert simulated == pytest.approx(residual, rel=0.05)
        assert quantum_share > 0.6
    # Against 1/f^2, Wiener's variance goes as the sensor's power density to the 3/4.
    efficiency = 0.9 * 0.99 * (1.62 / 1.68) ** 2 * 0.95
    density = (1.01 - 0.9 * efficiency) / 1.01
    assert rows["squeezed"][2] / rows["unsqueezed"][2] == pytest.approx(density**0.375, rel=0.04)
