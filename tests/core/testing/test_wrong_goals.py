"""Goals with one fault each fail the case that looks for it."""

from dataclasses import replace

import numpy as np
import pytest

from cavlock import GoalCurve, Outcome, WeightedRms


def having(**changes):
    return lambda right, problem: replace(right(problem), **changes)


def sloped(change):
    def fault(right, problem):
        metric = right(problem)
        return replace(metric, slope=lambda loop: change(metric.slope(loop)["T"]))

    return fault


def rippled(right, problem):
    return WeightedRms(signal=problem.errors[0].name, weight=lambda hz: np.exp(-(((hz - 301) / 0.7) ** 2)))


FAULTS = {
    "outcome": (lambda right, problem: Outcome(right(problem)), "with no Outcome"),
    "negative": (having(value=lambda loop: -1), "0 or more"),
    "crash": (having(value=lambda loop: 1 / 0), "ZeroDivisionError"),
    "prints": (having(value=lambda loop: print("hello") or 1), "It printed"),
    "random": (having(value=lambda loop: np.random.default_rng().random()), "Two calls"),
    "no widths": (having(value=lambda loop: np.abs(loop.response("T")).sum()), "width_hz"),
    "no knots": (rippled, "knots_hz"),
    "hidden noise": (having(value=lambda loop: loop.density(loop.actuators[0].name).max()), "needs_noise"),
    "half the slope": (sloped(lambda d: {"T": d / 2}), "slope predicts"),
    "no conjugate": (sloped(lambda d: {"T": d.conj()}), "slope predicts"),
    "slope by S": (sloped(lambda d: {"S": d}), "slope predicts"),
    "no slope at all": (sloped(lambda d: {}), "slope predicts"),
    "flat slope": (sloped(lambda d: {"T": d.ravel()}), "has the shape"),
    "bare slope": (sloped(lambda d: d), "a dict"),
    "bare curve": (having(curve=lambda loop: loop.width_hz), "a GoalCurve"),
    "ragged curve": (having(curve=lambda loop: GoalCurve(np.ones(2), np.ones(3), "x", "y")), "one length"),
}


@pytest.mark.parametrize(("fault", "lesson"), FAULTS.values(), ids=FAULTS)
def test_a_wrong_goal_fails(kit, fault, lesson):
    kit("goal").fails(kit("goal").spoilt(fault), "one loop", lesson)


def test_a_goal_that_takes_noises_for_granted_fails(kit):
    def fault(right, problem):
        return WeightedRms(signal=problem.errors[0].name)

    kit("goal").fails(kit("goal").spoilt(fault), "bad input", "IndexError")
