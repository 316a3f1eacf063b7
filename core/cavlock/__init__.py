"""From a measured frequency response to a verified real-time controller.

The names below, and those of `cavlock.numerics`, `.search` and `.testing`, are the whole public interface.
Each is imported on first use, so that the command line starts at once.
"""

import re
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cavlock.systems import notebook as _notebook

if TYPE_CHECKING:
    from cavlock.analysis.noise.signal_noise import NoiseBudget as NoiseBudget
    from cavlock.analysis.noise.signal_noise import SignalNoise as SignalNoise
    from cavlock.analysis.verdict.verification import verify as verify
    from cavlock.bench.bench import Bench as Bench
    from cavlock.commands import check as check
    from cavlock.commands import identify as identify
    from cavlock.commands import run as run
    from cavlock.comparing.run import SignalComparison as SignalComparison
    from cavlock.comparing.run import compare_signals as compare_signals
    from cavlock.designing import design as design
    from cavlock.errors import CavlockError as CavlockError
    from cavlock.examples import example as example
    from cavlock.interfaces import Backend as Backend
    from cavlock.interfaces import Columns as Columns
    from cavlock.interfaces import Component as Component
    from cavlock.interfaces import Discretizer as Discretizer
    from cavlock.interfaces import Export as Export
    from cavlock.interfaces import Identifier as Identifier
    from cavlock.interfaces import Limiter as Limiter
    from cavlock.interfaces import Outcome as Outcome
    from cavlock.interfaces import Reader as Reader
    from cavlock.interfaces import Reducer as Reducer
    from cavlock.interfaces import Synthesizer as Synthesizer
    from cavlock.measurements.cleaning import clean as clean
    from cavlock.measurements.closed_loop import recover as recover
    from cavlock.measurements.reading import read as read
    from cavlock.measurements.spectra.reading import read_spectrum as read_spectrum
    from cavlock.measurements.time_records.estimation import estimate as estimate
    from cavlock.measurements.time_records.excitation import excite as excite
    from cavlock.plugin_host.registry import Plugin as Plugin
    from cavlock.plugin_host.registry import create as create
    from cavlock.plugin_host.registry import hookimpl as hookimpl
    from cavlock.plugin_host.registry import plugins as plugins
    from cavlock.plugin_host.registry import register as register
    from cavlock.plugin_host.scaffold.generate import new_plugin as new_plugin
    from cavlock.problem import Problem as Problem
    from cavlock.results.bench_files import write_bench as write_bench
    from cavlock.results.budget import noise_budget as noise_budget
    from cavlock.results.result import Result as Result
    from cavlock.results.result import Stage as Stage
    from cavlock.settings import Settings as Settings
    from cavlock.simulation.run import Simulation as Simulation
    from cavlock.simulation.run import simulate as simulate
    from cavlock.study.file import Study as Study
    from cavlock.sweeping.run import Sweep as Sweep
    from cavlock.sweeping.run import sweep as sweep
    from cavlock.systems.block import Block as Block
    from cavlock.systems.block import Port as Port
    from cavlock.systems.controller import Controller as Controller
    from cavlock.systems.measured_noise import MeasuredNoise as MeasuredNoise
    from cavlock.systems.measured_noise import NoiseSource as NoiseSource
    from cavlock.systems.measured_noise import Spectrum as Spectrum
    from cavlock.systems.plant import Plant as Plant
    from cavlock.systems.product import Product as Product
    from cavlock.systems.response import Response as Response
    from cavlock.systems.signals import Signal as Signal
    from cavlock.systems.signals import signal_scales as signal_scales
    from cavlock.systems.specification import Requirements as Requirements
    from cavlock.systems.specification import RmsBand as RmsBand
    from cavlock.systems.specification import Timing as Timing
    from cavlock.systems.stored_result import StoredResult as StoredResult
    from cavlock.systems.target import Target as Target
    from cavlock.systems.working_point import Beam as Beam
    from cavlock.systems.working_point import WorkingPoint as WorkingPoint
    from cavlock.text import decode_text as decode_text

# The imports above never run, but are the one list of the public names, for type checkers and for us.
_source = Path(__file__).read_text(encoding="utf-8")
_MODULE_OF = {name: module for module, name in re.findall(r"from (\S+) import (\w+) as \2\n", _source)}

# The report is imported only when a notebook first shows something.
_notebook.ShownInNotebook._html = lambda value: import_module("cavlock.report.notebook").html(value)

if not TYPE_CHECKING:
    __all__ = sorted(_MODULE_OF)

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("cavlock")
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'cavlock' has no attribute {name!r}")
        return getattr(import_module(_MODULE_OF[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
