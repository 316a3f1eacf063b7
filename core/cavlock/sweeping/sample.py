"""The problem that a varied plant poses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cavlock.analysis.cases.drift import drifted
from cavlock.bench.bench import Bench
from cavlock.plugin_host.registry import Registry
from cavlock.problem import Problem
from cavlock.study.file import Study
from cavlock.study.goal_tables import goal_limits, goal_plugins
from cavlock.study.loading import Loader
from cavlock.study.noise_loading import measured_noise
from cavlock.study.sampled_plant import analogue_conditions
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.specification import RmsBand, Timing


def varied_problem(
    study: Study,
    model: Plant,
    measurements: Sequence[Response],
    factors: Mapping[str, float],
    nominal: Mapping[str, Any],
    bench: Bench | None,
) -> Problem:
    """Return a sample's problem. Its goals and noises are the study's, and its errors follow the sensors."""
    noise, registry = None, Registry.discover()
    if study.noises:
        loader = Loader(registry)
        # A noise that was taken in lock is corrected by the plant as it was, and not by the sample's.
        conditions = analogue_conditions(study.plant, Timing(**nominal["timing"]), loader)
        noise = measured_noise(study, loader, conditions, measurements[0])
        gains = np.array([factors.get(f"gain_factor_{name}", 1.0) for name in measurements[0].inputs])
        errors = {
            name: like
            if isinstance(like, str)
            else drifted(replace(like, values=like.values * gains), factors.get("frequency_factor", 1.0) - 1)
            for name, like in noise.errors.items()
        }
        noise = replace(noise, errors=errors)
    return Problem(
        model,
        Timing(**nominal["timing"]),
        measurements=tuple(measurements),
        requirements=study.require.model_copy(update={"drift": 0.0}),  # the sample has its own
        variation=None,  # likewise
        noise=noise,
        residual=RmsBand(**nominal["residual"]) if nominal["residual"] else None,
        bench=bench,
        goals=goal_plugins(study.goals, registry),
        goal_limits=goal_limits(study.goals),
        minimize=nominal["minimize"],
    )
