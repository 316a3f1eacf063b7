"""A loop's worst figures under the variation, and the case that gives them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cavlock.analysis.cases.case import Case
from cavlock.analysis.cases.case_set import Cases
from cavlock.analysis.cases.extremes import Extremes
from cavlock.analysis.cases.worst_case import ON_THE_EDGE, Peaks, VariedLoop
from cavlock.analysis.loop.margins import disk_size
from cavlock.analysis.loop.performance import sensitivity_size
from cavlock.analysis.loop.refinement import Measure
from cavlock.analysis.loop.stability import StableLoop
from cavlock.analysis.verdict.figures import DISK_MARGIN, PEAK
from cavlock.analysis.verdict.verification import Figures, loop_figures, worst_of
from cavlock.arrays import Array
from cavlock.systems.controller import Controller

_DOUBTFUL = 4.0  # Above this peak, more of the worst cases are tested for stability.
_MOST_TESTED = 6
_TELLING = 0.01  # the share of the worst peak that a deviation must cause to be named


def varied_loops(controller: Controller, cases: Cases) -> list[VariedLoop]:
    """Return a stable loop under the variation, for each nominal case."""
    closed = ((each, each.varied.case.closed_by(controller)) for each in cases.outlines(controller))
    return [VariedLoop(each, loop) for each, loop in closed if isinstance(loop, StableLoop)]


def peak_measure(controller: Controller) -> Measure:
    """Return the measure whose greatest value is the peak sensitivity."""
    return lambda points: sensitivity_size(controller, points.sensitivity)


def variation_figures(
    controller: Controller,
    cases: Cases,
    nominal: Figures,
    *,
    whole: bool,
    goals: Callable[[list[tuple[Case, StableLoop]]], Figures] | None = None,
) -> Figures:
    """Return the worst peak and disk margin, or with `whole` the worst of every figure.

    `goals` gives the worst of a problem's further figures over some loops.
    """
    loops, measure = varied_loops(controller, cases), peak_measure(controller)
    peaks = [loop.peaks(measure) for loop in loops]
    is_one_loop = len(controller.sensors) + len(controller.actuators) == 2
    needs_disk = whole or not is_one_loop or cases.limits_the_disk
    disks = [loop.peaks(disk_size) for loop in loops] if needs_disk else []
    # With several signals, a loop that the peak is not judged on can be the one that fails.
    for loop, found in [*zip(loops, peaks, strict=True), *zip(loops, disks, strict=False)]:
        if (deviation := _unstable_deviation(loop, found)) is not None:
            return _unstable(loop, deviation, found.points.hz[0], measure, cases)
    loop, found = max(zip(loops, peaks, strict=True), key=lambda pair: pair[1].values[0])
    hz, deviation = float(found.points.hz[0]), found.points.deviations[0]
    figures: Figures = {"stable": True, PEAK.key: float(found.values[0]), PEAK.hz_key: hz}
    if disks:
        least = max(disks, key=lambda each: each.values[0])
        figures |= {
            DISK_MARGIN.key: float(1 / least.values[0]),
            DISK_MARGIN.hz_key: float(least.points.hz[0]),
        }
    others, telling = [nominal], list[tuple[Case, StableLoop]]()
    if whole:
        for each, *searched in zip(loops, peaks, disks, strict=True):
            for one in _telling_deviations(each, searched, measure):
                if (closed := each.closed(one)) is None:
                    return _unstable(each, one, searched[0].points.hz[0], measure, cases)
                others.append(loop_figures(closed))
                telling.append((each.varied.case, closed))
    keys = others[-1].keys() if whole else figures.keys()
    worst = worst_of([{key: (one | own).get(key) for key in keys} for one in others for own in ({}, figures)])
    if goals and telling:
        worst |= goals(telling)
    return worst | {"case": _described(loop, deviation, hz, measure, cases)}


def telling_peaks(loop: VariedLoop, measure: Measure) -> list[Extremes]:
    """Return the peak of each case that the whole verdict sweeps. It can be too narrow for the outline."""
    found = []
    for deviation in _telling_deviations(loop, [loop.peaks(measure), loop.peaks(disk_size)], measure):
        if closed := loop.closed(deviation):
            hz = np.array([loop_figures(closed)[PEAK.hz_key]])
            found.append(Extremes(hz, deviation[None], loop.varied.at(hz)(deviation[None, None])[:, 0]))
    return found


def envelope(controller: Controller, cases: Cases) -> tuple[Array, Array, Array]:
    """Return frequencies, and about the least and the greatest sensitivity at each under the variation."""
    loops, measure = varied_loops(controller, cases), peak_measure(controller)
    hz, least, most = np.unique(loops[0].points.hz), [], []
    for loop in loops:
        values, (own, firsts) = measure(loop.points), np.unique(loop.points.hz, return_index=True)
        least.append(np.interp(hz, own, np.minimum.reduceat(values, firsts)))
        most.append(np.interp(hz, own, np.maximum.reduceat(values, firsts)))
        found = loop.peaks(measure)
        np.maximum.at(most[-1], np.abs(hz[:, None] - found.points.hz).argmin(axis=0), found.values)
    return hz, np.min(least, axis=0), np.max(most, axis=0)


def _unstable(loop: VariedLoop, deviation: Array, hz: float, measure: Measure, cases: Cases) -> Figures:
    case = _described(loop, deviation, hz, measure, cases, everything=True)
    return {"stable": False, "case": case, "reasons": [f"The loop is unstable with {case['words']}."]}


def _unstable_deviation(loop: VariedLoop, found: Peaks) -> Array | None:
    """Test the worst cases, and the same with the gain and the delay at their ends."""
    deviations = list(found.points.deviations[:1])
    if found.values[0] > _DOUBTFUL:
        more = found.points.deviations[1 : 1 if found.values[0] > ON_THE_EDGE else _MOST_TESTED]
        deviations += [*_corners(loop, deviations[0]), *np.unique(more, axis=0)]
    unstable = next((each for each in deviations if loop.closed(each) is None), None)
    return deviations[0] if unstable is None and found.values[0] > ON_THE_EDGE else unstable


def _corners(loop: VariedLoop, deviation: Array) -> Array:
    varied, corners = loop.varied, np.tile(deviation, (4, 1))
    corners[:, varied.gain] = varied.high[varied.gain] * np.array([1, -1, 1, -1])
    corners[:, -1] = np.repeat([varied.high[-1], varied.low[-1]], 2)
    return corners


def _telling_deviations(loop: VariedLoop, searched: Sequence[Peaks], measure: Measure) -> Array:
    """Return the cases on which the figures that have no search of their own are taken."""
    slow = loop.peaks(lambda points: measure(points) / points.hz)
    worst = [each.points.deviations[0] for each in (*searched, slow)]
    return np.asarray(np.unique([*worst, *_corners(loop, worst[0])[:2]], axis=0))


def _described(
    loop: VariedLoop, deviation: Array, hz: float, measure: Measure, cases: Cases, *, everything: bool = False
) -> dict[str, Any]:
    """Return a deviation as plain values and in words. The words leave out what does not matter."""
    varied, dt = loop.varied, loop.varied.case.timing.dt
    without = np.vstack([deviation, deviation * (1 - np.eye(len(deviation)))])
    worst, *others = loop.values(np.array([hz]), measure)(without[None])[0]
    matters = (np.abs(np.array(others) / worst - 1) > _TELLING) & (deviation != 0)
    if everything:
        matters[varied.gain :] = deviation[varied.gain :] != 0
    modes_hz = np.abs(varied.resonances.poles) / (2 * np.pi)
    samples = varied.added_delay_s(deviation) / dt
    subjects = [
        f"the resonance at {each:,.4g} Hz" if each < 1e3 else f"the resonance at {each:,.0f} Hz"
        for each in modes_hz
    ]
    subjects += [f"the damping of {each}" for each in subjects]
    subjects += [
        "the features that the fit leaves out",
        "the gain",
        *(f"the gain of {name!r}" for name in varied.signals),
    ]
    words = [
        f"{subject} {100 * abs(share):.2g}% {'higher' if share > 0 else 'lower'}"
        for subject, share, is_named in zip(subjects, deviation, matters, strict=False)
        if is_named
    ]
    if matters[-1]:
        words.append(f"the delay {abs(samples):.2g} samples {'longer' if samples > 0 else 'shorter'}")
    text = " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]])) or "the plant much as it is"
    return {
        "words": text + (f", on {varied.case.name}" if len(cases.nominal) > 1 else ""),
        "on": varied.case.name,
        "resonances": [
            {"frequency_hz": float(each), "shift": float(shift), "damping": float(damping)}
            for each, shift, damping in zip(
                modes_hz, deviation[varied.shifts], deviation[varied.dampings], strict=True
            )
        ],
        "unfitted_shift": float(deviation[varied.remainder]),
        "gain": float(deviation[varied.gain]),
        "gains": dict(zip(varied.signals, deviation[varied.gains].tolist(), strict=True)),
        "delay_samples": samples,
    }
