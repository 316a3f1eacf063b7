"""The RMS figures of a design on a varied plant."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cavlock.analysis.cases.drift import drifted
from cavlock.plugin_host.registry import Registry
from cavlock.problem import Problem
from cavlock.study.file import Study
from cavlock.study.loading import Loader
from cavlock.study.noise_loading import measured_noise
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.specification import Requirements, RmsBand, Timing


def varied_problem(
    study: Study,
    model: Plant,
    measurements: Sequence[Response],
    factors: Mapping[str, float],
    residual: Mapping[str, Any] | None,
) -> Problem:
    """Return a sample's problem. Its noises are the study's, and its errors change as the sensors do."""
    noise = None
    if study.noises:
        loader = Loader(Registry.discover())
        # A noise that was taken in lock is corrected by the plant as it was, and not by the sample's.
        noise = measured_noise(study, loader, loader.plant(study.plant), measurements[0])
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
        Timing(sample_rate_hz=study.discretize.sample_rate_hz, delay_s=study.discretize.delay_s),
        measurements=tuple(measurements),
        requirements=Requirements(rms=study.require.rms),
        noise=noise,
        residual=RmsBand(**residual) if residual else None,
    )
