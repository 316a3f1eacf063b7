import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cavlock import Requirements
from cavlock.analysis.verdict.figures import LIMITED_BY
from cavlock.analysis.verdict.requirements import failures, shortfall

LOOP = {
    "stable": True,
    "lock_bandwidth_hz": 100.0,
    "peak_sensitivity": 2.0,
    "gain_margin_db": None,
    "phase_margin_deg": 30.0,
    "edge_gain": None,
    "order": 8,
    "unstable_controller_poles": 1,
}
DRIFTED = {"fraction": 0.1, "stable": True, "lock_bandwidth_hz": 50.0, "peak_sensitivity": 3.0}
LOST = {"fraction": 0.1, "stable": False, "reasons": ["It is lost."]}


def test_every_requirement_limits_a_figure():
    assert set(Requirements.model_fields) - set(LIMITED_BY) == {"drift", "paths", "rms", "stable_controller"}


@pytest.mark.parametrize(
    ("changes", "limits", "expected"),
    [
        ({}, {"peak_sensitivity": 2, "gain_margin_db": 60, "edge_gain": 0.1, "max_order": 8}, 0),
        ({}, {"peak_sensitivity": 1.6, "phase_margin_deg": 60, "lock_bandwidth_hz": 300}, math.log(7.5)),
        ({}, {"max_order": 2, "stable_controller": True}, 2),
        ({"drift": DRIFTED}, {"peak_sensitivity": 1.5, "max_order": 7}, math.log(2) + 1),
        ({"drift": LOST}, {}, math.inf),
        (LOST, {}, math.inf),
    ],
)
def test_the_shortfall_sums_the_logarithmic_misses(changes, limits, expected):
    assert shortfall(LOOP | changes, Requirements(**limits)) == pytest.approx(expected)


VALUES = st.sampled_from([None, math.nan, 0.0, 1e-20, math.nextafter(2, 0), 2.0, math.nextafter(2, 3), 9.0])


@settings(max_examples=100)
@given(st.sampled_from(sorted(LIMITED_BY)), VALUES, VALUES)
def test_the_shortfall_is_zero_exactly_if_nothing_fails(field, nominal, drifted):
    key, wanted = LIMITED_BY[field].key, Requirements(**{field: 2})
    drift = DRIFTED | ({} if key == "order" else {key: drifted})
    figures = LOOP | {key: nominal, "drift": drift}
    assert shortfall(figures, wanted) > 0 if failures(figures, wanted) else shortfall(figures, wanted) == 0


def test_a_failure_names_the_figure_its_limit_and_the_drift():
    wanted = Requirements(phase_margin_deg=45, lock_bandwidth_hz=80, max_order=4)
    assert failures(LOOP | {"drift": DRIFTED}, wanted) == [
        "The phase margin is 30 deg, and must be at least 45 deg (phase_margin_deg).",
        "The controller's order is 8, and must be at most 4 (max_order).",
        "Under a drift of 10%: The lock bandwidth is 50 Hz, and must be at least 80 Hz (lock_bandwidth_hz).",
    ]
