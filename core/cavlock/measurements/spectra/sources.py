"""From the cross-spectra of several signals to independent sources.

The first source is all of the first signal, with its paths to the others. The next is what remains of the
second signal, and so on: a Cholesky factorisation at each frequency.
"""

from collections.abc import Mapping

import numpy as np

from cavlock.arrays import Array
from cavlock.interfaces import Outcome
from cavlock.measurements.spectra.densities import Bands, Densities, band_means, banded
from cavlock.measurements.time_records.cross_spectra import adjoint, diagonal
from cavlock.systems.measured_noise import NoiseSource
from cavlock.systems.response import Response

_ROUNDING = 1e-12  # Signals that are exact copies keep this share of their power to themselves.
_HANN_SPREAD = 1 / 3  # The variance in frequency of the window's power, in lines squared.
_MOST_FEIGNED = 0.3
_PATH_STEP = 4.0  # A path is smooth but at the edge of a line, where its source's power jumps by this.


def independent_sources(densities: Densities, rows: Mapping[str, int]) -> Outcome[dict[str, NoiseSource]]:
    """Return a source for each measured signal, under its name. `rows` gives each name's place."""
    bands = banded(densities)
    factor = cautious_factor(_at_centres(densities, bands), bands.averages)
    warnings = _unresolved(factor, bands, densities.hz[1] - densities.hz[0])
    return Outcome(sources_of(bands, factor, rows), warnings=warnings)


def sources_of(bands: Bands, factor: Array, rows: Mapping[str, int]) -> dict[str, NoiseSource]:
    """Return a source for each column of the bands' lower triangular factor."""
    sources = {}
    for column in range(factor.shape[1]):
        size = factor[:, column, column].real
        hz, places = bands.knots(size**2, _PATH_STEP, at_lines=False)
        paths = (factor[:, :, column] / size[:, None])[places]
        to: dict[str, float | Response] = {
            name: 1.0 if row == column else Response(hz, paths[:, row])
            for name, row in rows.items()
            if row >= column
        }
        name = next(name for name, row in rows.items() if row == column)
        sources[name] = NoiseSource(bands.spectrum(size**2), to)
    return sources


def _unresolved(factor: Array, bands: Bands, spacing_hz: float) -> tuple[str, ...]:
    """Warn where a path turns so fast that the window's width makes much of what seems incoherent."""
    if len(factor) < 2:
        return ()
    sizes, widths = diagonal(factor), np.diff(bands.edges_hz)[:, None]
    slopes = np.gradient(factor / sizes[:, None, :], bands.centres_hz, axis=0) * spacing_hz
    feigned = _HANN_SPREAD * (np.abs(slopes * sizes[:, None, :]) ** 2).sum(axis=2) * widths
    shares = feigned.sum(axis=0) / (sizes**2 * widths).sum(axis=0)
    if shares.max() < _MOST_FEIGNED:
        return ()
    worst_hz = bands.centres_hz[feigned[:, shares.argmax()].argmax()]
    return (
        f"Near {worst_hz:.4g} Hz the response from one recorded signal to another changes too fast for the "
        "resolution, so the real lock may cancel more noise than is predicted. Record for longer, or raise "
        "segment_samples.",
    )


def _at_centres(densities: Densities, bands: Bands) -> Array:
    """Return each band's cross-powers without the incoherence that a path's slope across it would feign.

    The remainders are taken point by point about the paths as they will be used: straight between centres.
    """
    from scipy.interpolate import make_interp_spline

    if len(bands.power) < 2:
        return bands.power
    factor = cautious_factor(bands.power, np.full(len(bands.power), np.inf))
    paths = factor / diagonal(factor)[:, None, :]
    undo = np.linalg.inv(make_interp_spline(bands.centres_hz, paths, k=1)(densities.hz))
    remainders = band_means(undo @ densities.power @ adjoint(undo), bands.cuts)
    # Beside a line the path is not straight, and the plain mean fits better.
    ratios = diagonal(remainders) / diagonal(factor) ** 2
    better = (ratios.prod(axis=1) < 1) & (ratios > 0).all(axis=1)
    power = bands.power.copy()
    centred = (paths @ remainders @ adjoint(paths))[better]
    scale = np.sqrt(diagonal(power[better]) / diagonal(centred))
    power[better] = centred * scale[:, :, None] * scale[:, None, :]
    return power


def cautious_factor(power: Array, averages: Array) -> Array:
    """Return a lower triangular L whose L L^H has the signals' own powers, and no coherence by chance.

    A fit of p paths to n averages leaves (n - p) / n of what is truly incoherent, and on new data its errors
    add p / (n - p) of that. So the remainder is raised by (n + p) / (n - p), Akaike's final prediction
    error, and the paths shrink to keep the total.
    """
    size = np.sqrt(np.maximum(diagonal(power), np.finfo(float).tiny))
    coherency = power / size[:, :, None] / size[:, None, :]
    fitted = np.arange(power.shape[1])
    coherency[:, fitted, fitted] = 1 + _ROUNDING
    factor = np.linalg.cholesky(coherency)
    left, share = diagonal(factor) ** 2, fitted / averages[:, None]
    raised = np.minimum(left * (1 + share) / (1 - share), 1)
    factor *= np.sqrt((1 - raised) / np.maximum(1 - left, _ROUNDING))[:, :, None]
    factor[:, fitted, fitted] = np.sqrt(raised)
    return np.asarray(factor * size[:, :, None])
