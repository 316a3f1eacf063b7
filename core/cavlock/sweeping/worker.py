"""The process that runs cases: a line of JSON in, and a line of JSON out."""

import base64
import json
import os
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cavlock.analysis.verdict.derived import derived
from cavlock.analysis.verdict.figures import BASES, GOAL_KEYS, ORDER, SUMMARY
from cavlock.analysis.verdict.leading import AIM, leading
from cavlock.bench.bench import Bench
from cavlock.errors import CavlockError, refuse_if_cut_short
from cavlock.pipeline import run_study
from cavlock.pipeline.kept import kept_design
from cavlock.plugin_host.calls import plain
from cavlock.report.residual import yardstick_values
from cavlock.report.variation import objective
from cavlock.settings import validated
from cavlock.study.file import Study
from cavlock.study.paths import absolute
from cavlock.sweeping.sample import varied_problem
from cavlock.sweeping.tasks import Record, failed, unpack_plugins
from cavlock.sweeping.variation import varied
from cavlock.systems.records import controller_from, controller_record, plant_from, plant_record
from cavlock.systems.response import Response
from cavlock.systems.signals import names

_COLUMNS = (
    *GOAL_KEYS,
    *(figure.key for figure in SUMMARY if figure.key != AIM),
    *BASES,
    "drift_survived",
    ORDER.key,
)


def answer(task: Record) -> Record:
    """Run a case. Whatever it raises becomes its row."""
    with tempfile.TemporaryDirectory(prefix="cavlock-", ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch).resolve()
        try:
            unpack_plugins(task["plugins"])
            for name, content in task["files"].items():
                (folder / name).parent.mkdir(exist_ok=True)
                (folder / name).write_bytes(base64.b64decode(content))
            study = validated(Study, absolute(task["study"], folder), "The study")
            with threadpool_limits(1):
                return dict(plain(_verified(study, task) if "nominal" in task else _designed(study, task)))
        except Exception as error:
            message = str(error) if isinstance(error, CavlockError) else f"{type(error).__name__}: {error}"
            for name in task["files"]:
                message = message.replace(str(folder / name), Path(name).name)
            return failed(message)


def _designed(study: Study, task: Record) -> Record:
    # A design that was cut short must not be kept as done.
    result = run_study(study, (), lambda stage: refuse_if_cut_short(stage.diagnostics), None, {})
    problem, found = result.problem, yardstick_values(result)
    assert problem
    row = (
        _row(result.figures, result.failures, result.warnings) | {"objective": objective(result).key} | found
    )
    done = {"row": row, "design": kept_design(result)}
    if task["has_samples"]:
        done["nominal"] = {
            "timing": problem.timing.model_dump(mode="json"),
            "residual": problem.residual.model_dump(mode="json") if problem.residual else None,
            "minimize": problem.minimize,
            "model": plant_record(result.model),
            "discrete": controller_record(result.discrete),
            "measurements": [[m.frequency_hz, m.values.real, m.values.imag] for m in result.measurements],
        }
    return done


def _verified(study: Study, task: Record) -> Record:
    nominal, variation = task["nominal"], task["variation"]
    controller = controller_from(nominal["discrete"], "The design")
    actuators, sensors = names(controller.actuators), names(controller.sensors)
    bench = Bench(study.bench) if study.bench else None
    if bench and variation["new_bench"]:
        # A measurement is of the nominal bench, and says nothing about this one.
        model, measurements = bench.plant.select(sensors=sensors, actuators=actuators), []
    else:
        model = plant_from(nominal["model"], "The model")
        measurements = [
            Response(hz, np.array(real) + 1j * np.array(imag), inputs=actuators, outputs=sensors)
            for hz, real, imag in nominal["measurements"]
        ]
    model, measurements, factors = varied(model, measurements, variation)
    problem = varied_problem(study, model, measurements, factors, nominal, bench)
    figures = problem.verify(controller)
    return {"row": _row(figures, problem.failures(figures), figures["warnings"]), "factors": factors}


def _row(figures: Mapping[str, Any], reasons: Sequence[str], warnings: Sequence[str]) -> Record:
    status = "unstable" if not figures["stable"] else "missed" if reasons else "passed"
    numbers = {key: figures[key] for key in _COLUMNS if key in figures} | derived(figures)
    if any(figure.key == AIM for figure in leading(SUMMARY, figures)):
        numbers |= {key: figures[key] for key in (AIM, f"{AIM}_of", f"{AIM}_unit", f"{AIM}_band_hz")}
    return {"status": status, **numbers, "message": " ".join(reasons), "warnings": " ".join(warnings)}


def _serve() -> None:
    # What a plugin or its Fortran prints must not get among the answers.
    answers = os.dup(1)
    os.dup2(2, 1)
    with suppress(OSError), os.fdopen(answers, "w") as pipe:  # a broken pipe: the sweep has ended
        for line in sys.stdin:
            if line.endswith("\n"):
                print(json.dumps(answer(json.loads(line))), file=pipe, flush=True)


if __name__ == "__main__":
    _serve()
