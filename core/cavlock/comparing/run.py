"""`compare_signals`: from a study to a row for each set of signals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from cavlock.analysis.verdict.derived import derived
from cavlock.analysis.verdict.figures import BASES, GOAL_KEYS, SUMMARY
from cavlock.commands import with_plant
from cavlock.comparing import outputs
from cavlock.comparing.designs import Designer, SignalSet
from cavlock.comparing.page import notebook_html
from cavlock.errors import CavlockError
from cavlock.files import File, claimed
from cavlock.measurements.reading import Measurement
from cavlock.pipeline import study_problem
from cavlock.pipeline.kept import kept_stage
from cavlock.plugin_host.registry import Registry
from cavlock.problem import Problem, goals_of, with_residual
from cavlock.results.result import Stage
from cavlock.study.file import Study
from cavlock.systems.controller import Controller
from cavlock.systems.response import Response
from cavlock.systems.signals import indices, names

_SHARED_SETTINGS = "minimize", "band_hz", "integrate"


@dataclass(frozen=True, eq=False)
class SignalComparison:
    """What each sensor or actuator buys. `cavlock.compare_signals` makes it."""

    rows: tuple[dict[str, Any], ...]
    """One for each set of signals, with its `label`, `status` and figures. Their `value` is compared."""
    controllers: tuple[Controller | None, ...]
    """Each row's discrete controller, or None if it cannot lock."""
    error: str
    """The error whose RMS is compared, or else the goal that the study minimises."""
    unit: str
    """Its unit."""
    warnings: tuple[str, ...]
    """From reading the files and fitting the plant."""
    of_goal: bool = False
    """Whether `error` names a goal."""

    def __repr__(self) -> str:
        return f"<SignalComparison of {self.error!r}, {len(self.rows)} rows>"

    def _repr_html_(self) -> str:
        return notebook_html(self.rows, self.error, self.unit, self.of_goal)


def compare_signals(
    study: File | Study,
    out: File | None = None,
    *,
    add: Sequence[str] = (),
    leave_out: Sequence[str] = (),
    effort: float | None = None,
    plant: Measurement | Sequence[Measurement] | None = None,
    progress: Callable[[float, str], None] | None = None,
) -> SignalComparison:
    """Find the least residual noise with and without each sensor or actuator of a study with noises.

    Each set of signals gets a row, from a search like that of `quietest`. All rows have the same
    requirements, and each is verified. No row is worse than one with only some of its signals. If the
    study minimises a goal, the rows are compared by that goal.

    Parameters
    ----------
    study
        A TOML file, a folder with `study.toml`, or a `Study`.
    out
        The folder for the table, the plot and the page. Without it nothing is written. `export` takes any
        row's controller from it.
    add
        Begin with all signals but these, and add them one after another, in this order.
    leave_out
        Begin with all signals, and leave out each of these alone. If neither list is given, every
        signal is left out in turn.
    effort
        Scales the search for each row. By default that of the study's `quietest`, or 1.
    plant
        Another plant response, as in `run`.
    progress
        Called with the share that is done, from 0 to 1, and a few words.

    Returns
    -------
    SignalComparison
        The rows and their controllers. A set of signals that cannot lock raises no error: its row says so.

    Examples
    --------
    A plant with one sensor and two actuators, searched very briefly:

    >>> import numpy as np, cavlock
    >>> hz = np.geomspace(1, 5e3, 100)
    >>> values = np.stack([1 / (1 + 1j * hz / 100), 0.1 / (1 + 1j * hz / 900)], axis=1)[:, None]
    >>> cavlock.Response(hz, values, inputs=["slow", "fast"], outputs=["y"]).save("plant.npz")
    >>> study = cavlock.Study(
    ...     format=1,
    ...     plant={"file": "plant.npz"},
    ...     noises={"shaking": {"density": 1e-3, "to": {"slow": 1}}},
    ...     identify={"method": "subspace", "order": 2},
    ...     synthesize={"method": "quietest"},
    ...     discretize={"sample_rate_hz": 1e4},
    ...     require={"max_order": 1},
    ... )
    >>> found = cavlock.compare_signals(study, leave_out=["fast"], effort=0.001)
    >>> [(row["label"], row["status"]) for row in found.rows]
    [('all', 'passed'), ('without fast', 'passed')]
    """
    folder = None if out is None else Path(out)
    with claimed(folder) if folder else nullcontext(), threadpool_limits(1):  # threads change the last digits
        if folder:
            outputs.prepare(folder)
        study = study if isinstance(study, Study) else Study.load(study)
        given: list[Response] = []
        if plant is not None:
            study, given = with_plant(study, plant, folder)
        table = _synthesize_table(study, effort)
        stated = {key: value for key, value in table.items() if key != "method"}
        settings = Registry.discover().create("synthesizer", table["method"], stated)
        stages: list[Stage] = []
        problem = study_problem(study, given, stages.append)
        if settings.minimize in problem.goals:
            problem = replace(problem, minimize=settings.minimize)
        else:
            problem = with_residual(problem, settings.minimize, settings.band_hz)
        cases = _cases(
            problem, *([each] if isinstance(each, str) else list(each) for each in (add, leave_out))
        )
        designer = Designer(
            problem, settings.integrate, settings.effort, settings.starts, progress or problem.progress
        )
        if add:
            designer.one_after_another(cases)
        else:
            designer.each_left_out(cases[0], cases[1:])
        name = problem.minimize or (problem.residual.signal if problem.residual else "")
        units = {each.name: each.unit for each in problem.errors}
        units |= {each.name: each.unit for each in goals_of(problem).named}
        references = [None, *(cases[:-1] if add else cases[:1] * (len(cases) - 1))]
        comparison = SignalComparison(
            tuple(_row(*pair, designer.whole) for pair in zip(cases, references, strict=True)),
            tuple(case.best.controller if case.best else None for case in cases),
            name,
            units[name],
            tuple(warning for stage in stages for warning in stage.warnings),
            problem.minimize is not None,
        )
        if folder:
            designs = [
                _kept(case, row, table["method"]) for case, row in zip(cases, comparison.rows, strict=True)
            ]
            outputs.write(
                vars(comparison), study, designer.whole, table | {"effort": settings.effort}, designs, folder
            )
    return comparison


def _kept(case: SignalSet, row: dict[str, Any], method: str) -> dict[str, Any] | None:
    floor = {"floor_rms": row["floor_rms"]} if row["floor_rms"] else {}
    return {"synthesize": kept_stage(method, case.best.outcome(floor))} if case.best else None


def _synthesize_table(study: Study, effort: float | None) -> dict[str, Any]:
    """Return the study's `quietest`, or one that aims at what its other synthesizer does."""
    stated = dict(study.synthesize.model_extra or {})
    registry = Registry.discover()
    if not registry.has_role("synthesizer", study.synthesize.method, "least-noise"):
        stated = {key: stated[key] for key in _SHARED_SETTINGS if key in stated}
    stated |= {} if effort is None else {"effort": effort}
    return {"method": registry.for_role("synthesizer", "least-noise")} | stated


def _cases(problem: Problem, add: list[str], leave_out: list[str]) -> list[SignalSet]:
    known = names([*problem.model.sensors, *problem.model.actuators])
    if add and leave_out:
        raise CavlockError("Signals can be added or left out, but not both at once. Make two comparisons.")
    indices(add + leave_out, known, "sensor or actuator")
    for listed, where in ((known, "as a sensor and as an actuator"), (add + leave_out, "twice")):
        if twice := [name for name in listed if listed.count(name) > 1]:
            raise CavlockError(f"{twice[0]!r} is named {where}. Each row needs a signal of its own.")
    every = frozenset(known)
    if not add:
        return [
            SignalSet("all", every),
            *(SignalSet(f"without {name}", every - {name}) for name in leave_out or known),
        ]
    labels = ["base", *(f"with {name}" for name in add)]
    return [SignalSet(label, every - set(add[count:])) for count, label in enumerate(labels)]


def _row(case: SignalSet, reference: SignalSet | None, problem: Problem) -> dict[str, Any]:
    sensors, actuators = names(problem.model.sensors), names(problem.model.actuators)
    row: dict[str, Any] = {
        "label": case.label,
        "sensors": [name for name in sensors if name in case.signals],
        "actuators": [name for name in actuators if name in case.signals],
        "status": "cannot lock",
        "value": None,
        "residual_rms": None,
        "change": None,
        "floor_rms": case.floor,
    }
    if (best := case.best) is None:
        return row | {"message": case.obstacle}
    used = names([*best.controller.sensors, *best.controller.actuators])
    unused = [name for name in (*sensors, *actuators) if name in case.signals and name not in used]
    reasons = problem.failures(best.figures)
    limit = problem.goal_limits.get(problem.minimize or "")
    if not reasons and isinstance(limit, float) and best.value > limit:  # a search sets this limit aside
        reasons.append(f"The goal {problem.minimize!r} is {best.value:.5g}, and must be at most {limit:g}.")
    notes = [
        *reasons,
        *([f"Nothing better was found with {', '.join(unused)}."] * bool(unused)),
    ]
    if case.floor and case.floor > best.value:
        row["floor_rms"] = None
        notes.append(
            "The floor is not shown, because it came out above this design's residual. Measure the "
            "plant to higher frequencies."
        )
    before = reference.best if reference else None
    # Only designs that meet the same requirements compare.
    comparable = before and before.value and not (before.shortfall or best.shortfall)
    return (
        row
        | {figure.key: best.figures[figure.key] for figure in SUMMARY if figure.key in best.figures}
        | derived(best.figures)
        | {key: best.figures[key] for key in (*BASES, *GOAL_KEYS) if key in best.figures}
        | {
            "status": "missed" if best.shortfall or reasons else "passed",
            "value": best.value,
            "residual_rms": best.figures.get("residual_rms") if problem.minimize else best.value,
            "change": best.value / before.value - 1 if before and comparable else None,
            "order": best.controller.order,
            "integrated": list(best.controller.integrated) if best.figures["lock_bandwidth_hz"] else [],
            "message": " ".join(notes),
            "warnings": [*best.figures["warnings"], *best.warnings],
        }
    )
