import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cavlock


def excite(**request):
    return cavlock.excite(**{"sample_rate_hz": 512, "period_samples": 512, "band_hz": (1, 100)} | request)


def test_the_crest_factor_beats_schroeders_between_samples_too():
    made = excite(peak=0.3)
    wave = made.value.ravel()
    assert np.abs(wave).max() == 0.3
    assert made.diagnostics["crest_factor"] == pytest.approx(0.3 / wave.std())
    k = np.arange(101)
    schroeder = np.fft.irfft((k > 0) * np.exp(-1j * np.pi * k * (k - 1) / 100), 2**14)
    smooth = np.fft.irfft(np.fft.rfft(wave), 2**14)
    assert np.abs(smooth).max() / smooth.std() < 1.55 < np.abs(schroeder).max() / schroeder.std()


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(1, 4), st.integers(1, 20), st.integers(2, 11), st.sampled_from(["linear", "log"]))
def test_each_block_is_orthogonal_on_the_lines_and_silent_elsewhere(inputs, low, count, spacing):
    made = excite(inputs=inputs, band_hz=(low, low + 10), line_count=count, spacing=spacing, blocks=2)
    lines, spectrum = made.diagnostics["lines"], np.fft.rfft(made.value[..., 0], axis=0)
    assert (len(set(lines)), lines[0], lines[-1]) == (count, low, low + 10)
    for block in np.split(spectrum[lines], 2, axis=2):
        sizes = np.linalg.svd(block, compute_uv=False)
        np.testing.assert_allclose(sizes, sizes[0, 0])
    np.testing.assert_allclose(np.delete(spectrum, lines, axis=0), 0, atol=1e-10)


def test_the_seed_decides():
    np.testing.assert_array_equal(excite(seed=1).value, excite(seed=1).value)
    assert np.abs(excite(seed=1).value - excite(seed=2).value).max() > 0.5


def test_adjustments_and_refusals():
    assert "narrowed to 1 to 255 Hz" in excite(band_hz=(0.1, 999)).warnings[0]
    assert "only 100 lines" in excite(line_count=101).warnings[0]
    for words, request in {
        "peak": {"peak": 0},
        "holds 0": {"band_hz": (9, 3)},
        "limit": {"periods": 10**9},
    }.items():
        with pytest.raises(cavlock.CavlockError, match=words):
            excite(**request)
