"""A design that a sweep or a comparison kept, which takes the place of the plugins that made it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from cavlock.interfaces import Outcome
from cavlock.plugin_host.calls import Chosen
from cavlock.problem import Problem
from cavlock.results.result import Result
from cavlock.systems.controller import Controller
from cavlock.systems.records import controller_from, controller_record

_KINDS = {"synthesize": "synthesizer", "reduce": "reducer", "discretize": "discretizer"}


def kept_stage(method: str, outcome: Outcome[Controller]) -> dict[str, Any]:
    """Return the record of one stage that made a controller."""
    return {
        "method": method,
        "controller": controller_record(outcome.value),
        "diagnostics": outcome.diagnostics,
        "warnings": outcome.warnings,
        "variation_limits": outcome.variation_limits,
    }


def kept_design(result: Result) -> dict[str, Any]:
    """Return the record of each such stage of a run, by its name."""
    made = dict(zip(_KINDS, (result.controller, result.reduced, result.discrete), strict=True))
    limits = result.figures.get("variation", {}).get("limits", {})
    return {
        stage.name: kept_stage(
            stage.method,
            Outcome(made[stage.name], stage.diagnostics, stage.warnings, variation_limits=limits),
        )
        for stage in result.stages
        if stage.name in made and stage.method
    }


@dataclass(frozen=True)
class _Replay:
    outcome: Outcome[Controller]

    def synthesize(self, *_: object) -> Outcome[Controller]:
        return self.outcome

    reduce = discretize = synthesize


@dataclass(frozen=True)
class Kept:
    """The stages of a finished design. A run verifies and exports them as it would new ones."""

    stages: Mapping[str, Chosen]
    narrowed: Callable[[Problem], Problem]
    """From the study's problem to the one that the design is for."""

    @property
    def delay_s(self) -> float:
        """The delay that the design was made for."""
        return float(max(each.plugin.outcome.value.delay_s for each in self.stages.values()))

    @staticmethod
    def read(design: Mapping[str, Any], notes: tuple[str, ...]) -> dict[str, Chosen]:
        """Return the stages of a record. The notes become warnings of the first."""
        stages = {}
        for name, each in design.items():
            warnings = (*(notes if name == "synthesize" else ()), *each["warnings"])
            controller = controller_from(each["controller"], "The kept design")
            limits = each.get("variation_limits", {})
            replay = _Replay(Outcome(controller, each["diagnostics"], warnings, variation_limits=limits))
            stages[name] = Chosen(_KINDS[name], each["method"], replay)
        return stages
