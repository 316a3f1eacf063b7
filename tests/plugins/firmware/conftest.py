from contextlib import closing

import control
import numpy as np
import pytest

import cavlock
from cavlock.tuning.installation import Installation
from support.tunable_lab import TunableLab, piezo


@pytest.fixture(scope="session")
def _built_lab(tmp_path_factory, require):
    require("gcc")
    with TunableLab.of_study(tmp_path_factory.mktemp("lab")) as lab:
        yield lab


@pytest.fixture
def lab(_built_lab):
    """The usual lab, locked by its built-in integrator."""
    _built_lab.damage, _built_lab.offset = bytes, 0.0
    _built_lab.change(piezo())
    _built_lab.restart()
    _built_lab.run(0.2)
    return _built_lab


@pytest.fixture
def existing(lab):
    return Installation.of(lab.study).existing


@pytest.fixture
def connect(lab, existing):
    return lambda **settings: cavlock.create("device", "link", address=lab.address, **settings).connect(
        existing
    )


@pytest.fixture
def link(connect):
    with closing(connect()) as connection:
        yield connection


@pytest.fixture
def exported(existing):
    """Give the C backend's export of a system on the lab's signals."""
    return lambda system, **settings: (
        cavlock.create("backend", "c", **settings).export(existing.with_system(system)).value
    )


@pytest.fixture
def strong(lab, exported):
    """An integrator that cancels the piezo's resonances and the dip between them, as a design would."""
    poles, zeros = (roots[np.abs(roots.imag) > 1e-6] for roots in (lab.sampled.poles(), lab.sampled.zeros()))
    top, bottom = np.poly(poles).real, np.poly(zeros).real
    system = control.tf(0.2 * top * bottom.sum() / top.sum(), np.polymul(bottom, [1, -1, 0]), 1 / lab.rate_hz)
    return exported(control.ss(system))
