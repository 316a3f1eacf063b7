"""What the searches for the highest lock bandwidth share: their settings and their ranking."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field
from scipy.linalg import qr

from cavlock import (
    CavlockError,
    Controller,
    Outcome,
    Plant,
    Problem,
    Requirements,
    Response,
    Settings,
    Signal,
)
from cavlock.numerics import Array
from cavlock.numerics.matrices import largest_singular_value as norm
from cavlock.search.integration import sensors_to_hold
from cavlock_plugins.synthesizers.integral_lqg.channels import check_known

_DEFAULTS = {"peak_sensitivity": 1.5, "max_order": 16, "edge_gain": 0.5, "stable_controller": True}
_RANK_TOLERANCE = 1e-6
_WITNESS_HZ = 10.0
LOOSE_PEAK = 4.0
"""The peak sensitivity that keeps a loop clear of instability where no requirement applies."""


class Search(Settings):
    """The settings of a search. What it aims at comes from the study's requirements."""

    integrate: tuple[str, ...] | None = Field(default=None, min_length=1)
    """The sensors to hold at zero. By default as many as there are actuators, or on a bench the best one
    for each error."""


def goals(problem: Problem) -> Requirements:
    """Return the requirements, with a search's defaults for those that the study leaves open."""
    stated = problem.requirements
    return stated.model_copy(
        update={key: value for key, value in _DEFAULTS.items() if getattr(stated, key) is None}
    )


def peak_on_model(wanted: Requirements) -> float:
    """Return the peak sensitivity allowed on a fitted model, which sees between and beyond the points."""
    return max(LOOSE_PEAK, 2 * (wanted.peak_sensitivity or LOOSE_PEAK))


def signal_scales(signals: tuple[Signal, ...]) -> Array:
    """Return what the core divides each signal by when it compares them."""
    units = {signal.unit for signal in signals}
    ranged = all(signal.range for signal in signals) and (len(units) > 1 or units == {""})
    return np.array([signal.range if ranged else 1.0 for signal in signals])


def end_gain(measurement: Response, model: Plant) -> float:
    """Return the plant's part of the edge gain: its peak above 0.9 of the last frequency, free of units."""
    hz = measurement.frequency_hz
    units = signal_scales(model.actuators) / signal_scales(model.sensors)[:, None]
    return float(norm(measurement.values[hz >= 0.9 * hz[-1]] * units).max())


def held_sensors(problem: Problem, integrate: tuple[str, ...] | None) -> list[int]:
    """Return the positions of the sensors to integrate, which the actuators must be able to move apart."""
    model = problem.model
    names = [sensor.name for sensor in model.sensors]
    gain = problem.sampled(problem.conditions()[0]).values[0] * signal_scales(model.actuators)
    gain = gain / signal_scales(model.sensors)[:, None]
    if not integrate and model.noises and model.errors:
        with suppress(CavlockError):  # then no sensor stands for an error, and the gains decide
            integrate = tuple(sensors_to_hold(model, np.ones(len(model.errors)), _WITNESS_HZ))
    if integrate:
        check_known(integrate, "integrate", names, "sensor")
        held = sorted({names.index(name) for name in integrate})
    else:
        held = sorted(qr(gain.T, pivoting=True)[2][: len(model.actuators)].tolist())
    gain = gain[held]
    for axis in (1, 0):
        gain = gain / np.maximum(np.abs(gain).max(axis=axis, keepdims=True), 1e-300)
    if (rank := np.linalg.matrix_rank(gain, rtol=_RANK_TOLERANCE)) < len(held):
        raise CavlockError(
            f"The DC gain to {[names[i] for i in held]} has rank {rank}, so {len(held)} integrators cannot "
            "all be satisfied. Name fewer sensors to integrate."
        )
    return held


@dataclass(frozen=True, eq=False)
class Candidate:
    """A discrete controller with the core's verdict on it, under every condition."""

    controller: Controller
    figures: dict[str, Any]
    shortfall: float
    """0 if it meets the goals; else their summed logarithmic distance; infinite if the loop is unstable."""
    bandwidth_hz: float

    @classmethod
    def of(cls, controller: Controller, problem: Problem) -> Candidate:
        """Verify a controller on every point."""
        figures = problem.verify(controller)
        each = [figures, *([figures["drift"]] if "drift" in figures else [])]
        if not all(one["stable"] for one in each):
            return cls(controller, figures, math.inf, 0.0)
        wanted = goals(problem)
        shortfall = max(_shortfall(one, wanted) for one in each)
        shortfall += controller.order > (wanted.max_order or math.inf)
        shortfall += bool(wanted.stable_controller and figures["unstable_controller_poles"])
        return cls(controller, figures, shortfall, min(one["lock_bandwidth_hz"] for one in each))

    @property
    def rank(self) -> tuple[float, float]:
        """Sorts the best first: the nearest to the goals, then the fastest."""
        return self.shortfall, -self.bandwidth_hz

    def outcome(self, diagnostics: dict[str, Any], warnings: tuple[str, ...] = ()) -> Outcome[Controller]:
        """Return it as a search's answer."""
        if self.shortfall:
            warnings += ("The search found no design that meets every requirement. This is the nearest.",)
        return Outcome(self.controller, diagnostics, warnings)


def _shortfall(figures: dict[str, Any], wanted: Requirements) -> float:
    total = 0.0
    for key, sign in (
        ("peak_sensitivity", 1),
        ("edge_gain", 1),
        ("gain_margin_db", -1),
        ("phase_margin_deg", -1),
    ):
        if figures[key] is not None and getattr(wanted, key):
            total += max(sign * math.log(max(figures[key], 1e-12) / getattr(wanted, key)), 0)
    return total
