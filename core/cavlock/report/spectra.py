"""The plot of one signal's noise: its spectrum by source, above its cumulative RMS."""

import numpy as np

from cavlock.analysis.noise.signal_noise import QUANTUM, NoiseBudget, SignalNoise
from cavlock.analysis.noise.spectral_budget import cumulative_rms
from cavlock.arrays import Array
from cavlock.report.blocks import Plot
from cavlock.report.panels import COLORS, EXISTING, FREQUENCY, GREY, INK, ORANGE, Curve, Panel

_MOST_DECADES = 9
# A source below this share of the RMS may be rounding alone.
_NEGLIGIBLE = 1e-12
_CUMULATIVE_DECADES = 4
_UNSEEN_VARIANCE = 1e-3  # so much may lie below the first frequency that is drawn
_AROUND_BAND = 10  # The scales reach this factor below the minimised band, in frequency and in height.


def shown_sources(noise: SignalNoise) -> list[str]:
    """Return the sources that are more than rounding, largest first."""
    return [source for source, rms in noise.rms_by_source.items() if rms > _NEGLIGIBLE * noise.rms]


def spectrum_plot(
    name: str, budget: NoiseBudget, noise: SignalNoise, existing: NoiseBudget | None, low_hz: float
) -> Plot:
    """Plot a signal in lock, beside the open loop and the existing controller where they are known."""
    signal, hz = noise.signal, budget.frequency_hz
    shown = _shown(hz, noise, low_hz)

    def curve(density: Array, label: str, color: str) -> Curve:
        return Curve(hz[shown], np.sqrt(density[shown]), label, color)

    total = curve(noise.spectrum, "Total", INK)
    parts = [curve(*each) for each in _by_source(noise)]
    others, sums = [], [Curve(total.x, cumulative_rms(hz, noise.spectrum)[shown], "Total", INK)]
    if (free := noise.open_loop_spectrum) is not None:
        others.append(Curve(total.x, np.sqrt(free[shown]), "No lock", GREY, "dashed"))
        sums.insert(0, Curve(total.x, cumulative_rms(hz, free)[shown], "No lock", GREY, "dashed"))
    caption = "The upper panel is the one-sided amplitude spectral density in lock, with aliases included."
    caption += " The lower one is the RMS of all the noise above each frequency."
    if existing:
        aimed = noise is budget.residual
        theirs = (aimed and existing.residual) or {**existing.errors, **existing.actuators}[signal.name]
        at, density = existing.frequency_hz, theirs.spectrum
        inside = (at >= total.x[0]) & (at <= total.x[-1])
        others.append(Curve(at[inside], np.sqrt(density[inside]), *EXISTING))
        sums.insert(-1, Curve(at[inside], cumulative_rms(at, density)[inside], *EXISTING))
        if at[-1] < total.x[-1]:
            caption += " For the existing controller, it counts only the band that its file covers."
    floor = total.y[total.y > 0].min(initial=np.inf) / 30
    if noise.limit_spectrum is not None:
        others.append(Curve(total.x, np.sqrt(noise.limit_spectrum[shown]), "Shot-noise limit", INK, "dotted"))
        floor = min(floor, others[-1].y.min() / 3)
    top = 3 * max(each.y.max(initial=0) for each in (total, *others))
    bottom, sum_top = max(floor, top / 10**_MOST_DECADES), 2 * max(each.y.max(initial=0) for each in sums)
    sum_bottom = min(sum_top / 10**_CUMULATIVE_DECADES, sums[-1].y[0] / 100)
    if noise.band_hz and noise.rms:
        low, high = np.clip(noise.band_hz, total.x[0], total.x[-1])
        bottom = min(bottom, noise.rms / np.sqrt(noise.band_hz[1] - noise.band_hz[0]) / _AROUND_BAND**2)
        sum_bottom = min(sum_bottom, noise.rms / _AROUND_BAND)
        others.append(Curve(np.array([low, high]), np.full(2, top / 1.5), "Residual's band", ORANGE))
    if noise.measurement:
        caption += f" Both are for measurement {noise.measurement}, on which this signal is noisiest."
    unit = signal.unit or "1"
    label = f"{signal.name} ({unit}/\N{SQUARE ROOT}Hz)"
    rows = [
        [Panel([*others, *parts, total], label, ylog=True, ylim=(bottom, top))],
        [
            Panel(
                sums,
                "Cumulative RMS" + f" ({unit})" * (unit != "1"),
                FREQUENCY,
                ylog=True,
                ylim=(sum_bottom, sum_top),
            )
        ],
    ]
    in_loop = budget.in_loop and signal.name in budget.errors
    return Plot(name, f"Noise in {signal.name}" + " (in-loop)" * in_loop, caption, rows)


def _shown(hz: Array, noise: SignalNoise, low_hz: float) -> Array:
    """From where nearly all the variance lies above, over four decades at least, to where the noise ends."""
    below = np.cumsum(noise.spectrum[1:] * np.diff(hz))
    last = hz[np.flatnonzero(noise.spectrum)[-1]]
    first = min(hz[np.searchsorted(below, _UNSEEN_VARIANCE * below[-1])], last / 1e4)
    if noise.band_hz and noise.band_hz[0]:
        first = min(first, noise.band_hz[0] / _AROUND_BAND)
    return np.asarray((hz >= max(first, min(low_hz, last / 100), hz[1])) & (hz <= last))


def _by_source(noise: SignalNoise) -> list[tuple[Array, str, str]]:
    """Return the density, label and colour of each curve. The quantum noises share one, as do the least."""
    densities = {source: noise.spectrum_by_source[source] for source in shown_sources(noise)}
    quantum = [densities.pop(source) for source in list(densities) if source.endswith(QUANTUM)]
    sources = [*([("Quantum noise", np.sum(quantum, axis=0))] if quantum else []), *densities.items()]
    colors = [color for color in COLORS if color != EXISTING[1]]
    # A source keeps its colour from plot to plot, if there are enough to go round.
    every = sorted(noise.rms_by_source)
    if len(every) <= len(colors) and not quantum:
        colors = [colors[every.index(source)] for source, _ in sources]
    curves = [(density, source, color) for (source, density), color in zip(sources, colors, strict=False)]
    if rest := [density for _, density in sources[len(colors) :]]:
        curves.append((np.sum(rest, axis=0), "All others", GREY))
    return curves
