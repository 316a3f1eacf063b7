"""Results that are quick to make, and a reader for their pages."""

from html.parser import HTMLParser

import control
import numpy as np

from cavlock import Controller, Plant, Response, Result, Stage, Study, verify
from cavlock.analysis.verdict.requirements import failures
from support.plants import TWO_PI, response_of

DT = 2e-5
HZ = np.geomspace(1, 2e4, 600)


def result_of(system, unity_hz, *, gains=(1,), hz=HZ, noise=0, sensors=(), diagnostics=None, **tables):
    """An integral controller around `system`, which is measured once for each gain."""
    model = Plant(system, sensors=sensors)
    held = min(system.noutputs, system.ninputs)
    inverse = np.linalg.pinv(np.atleast_2d(system.dcgain())[:held])
    continuous = control.ss(
        np.zeros((held, held)), np.eye(held, system.noutputs), TWO_PI * unity_hz * inverse, 0
    )
    names = [sensor.name for sensor in model.sensors]
    full = Controller(continuous, sensors=model.sensors, integrated=names[:held])
    discrete = full.with_system(continuous.sample(DT, "tustin"))
    values = response_of(system, hz)
    values = values * (1 + noise * np.random.default_rng(0).normal(size=values.shape))
    measurements = tuple(Response(hz, gain * values, outputs=names) for gain in gains)
    study = Study(
        format=1,
        identify={"method": "subspace"},
        synthesize={"method": "integral-lqg"},
        discretize={"sample_rate_hz": 1 / DT, "delay_s": 0},
        **tables,
    )
    figures = verify(discrete, model=model, measurements=measurements)
    return Result(
        study=study,
        unfiltered=measurements,
        measurements=measurements,
        model=model,
        controller=full,
        reduced=full,
        discrete=discrete,
        figures=figures,
        failures=tuple(failures(figures, study.require)),
        stages=(Stage("discretize", "tustin", "sampled", diagnostics or {}, ("A doubt.",), figures),),
        export=None,
        input_sha256={},
    )


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.words = set(), [], []
        self.feed(html)
        self.text = " ".join("".join(self.words).split())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes += attrs
        self.words.append("" if tag == "code" else " ")

    def handle_data(self, data):
        self.words.append(data)
