import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cavlock import CavlockError, clean
from support.plants import lag, mode, response_of

HZ = np.geomspace(10, 1e4, 200)
VALUES = response_of(lag(300) * mode(2000, 0.05), HZ)


def test_clean_data_passes_untouched_and_in_silence():
    outcome = clean(HZ, VALUES)
    np.testing.assert_array_equal(outcome.value.values, VALUES)
    assert outcome.warnings == ()


@given(st.integers(0, 2**32 - 1))
def test_every_change_is_made_and_reported(seed):
    hz = np.r_[HZ, HZ[7], 0, 15.5, 16.5, 17.5, np.nan]
    values = np.r_[VALUES.ravel(), VALUES[7, 0] + 0.002, 1, np.nan, 9.91e37, 0, 1]
    order = np.random.default_rng(seed).permutation(len(hz))
    outcome = clean(hz[order], values[order], std=np.ones(len(hz)))
    np.testing.assert_allclose(outcome.value.values.ravel(), VALUES.ravel() + 0.001 * (np.arange(200) == 7))
    np.testing.assert_allclose(outcome.value.std.ravel(), np.where(np.arange(200) == 7, 0.5**0.5, 1))
    starts = (
        "Set aside 1 row at 0 Hz",
        "Set aside 2 rows with NaN",
        "Set aside 2 rows with a placeholder",
        "Averaged",
    )
    assert all(warning.startswith(start) for warning, start in zip(outcome.warnings, starts, strict=True))


@pytest.mark.parametrize("point", [0, 90, 199])
def test_an_outlier_is_kept_and_left_to_the_fit(point):
    values = VALUES * np.where(np.arange(200) == point, -8, 1)[:, None, None]
    outcome = clean(HZ, values)
    assert outcome.warnings == ()
    np.testing.assert_array_equal(outcome.value.values, values)


@pytest.mark.parametrize(
    ("hz", "values", "words"),
    [
        ([1, 2, 3, 4, 5], [1, 1, np.nan, np.nan, np.nan], "Only 2 of its 5 rows.*NaN"),
        ([-1, 1, 2], [1, 1, 1], "negative"),
        ([1, 2], [1], "2 points"),
    ],
)
def test_what_cannot_be_cleaned_is_refused(hz, values, words):
    with pytest.raises(CavlockError, match=words):
        clean(hz, values)
