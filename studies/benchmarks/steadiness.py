"""Check that `fastest` and `quietest` do not depend on luck, by running each study again with small changes.

By default the studies are of simulated piezos. Exits with 1 if a run fails or is further off than allowed.
"""

import argparse
import math
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import piezos
from threadpoolctl import threadpool_limits

import cavlock

NUDGE, MOST_SPREAD, MOST_LOSS = 1e-6, 0.05, 0.02
ROUNDING = 1e-6
DEFAULTS = (("soft", "fastest"), ("sharp", "fastest"), ("soft", "quietest"))


class Row(NamedTuple):
    """A run, and the share by which it is worse than what it is compared with."""

    change: str
    result: cavlock.Result
    loss: float
    allowed: float

    @property
    def met(self) -> bool:
        return self.result.passed and self.loss <= self.allowed


def objective(result: cavlock.Result) -> tuple[str, float]:
    """Return the name and the value of the figure that the search improves."""
    if goal := result.problem.minimize:
        return goal, result.figures["goals"][goal]
    name = "residual_rms" if result.study.synthesize.method == "quietest" else "lock_bandwidth_hz"
    return name, result.figures[name]


def cost(result: cavlock.Result) -> float:
    """Return a number that is lower for a better design, and infinite for one that fails."""
    if not result.passed:
        return math.inf
    name, value = objective(result)
    return 1 / value if name == "lock_bandwidth_hz" else value


def nudged(value: Any, rng: np.random.Generator) -> Any:
    """Return an array, or a table's real numbers, with each changed in the sixth digit."""
    if isinstance(value, dict):
        return {key: nudged(each, rng) for key, each in value.items()}
    if isinstance(value, float | np.ndarray):
        return value * (1 + NUDGE * rng.uniform(-1, 1, np.shape(value) or None))
    return value


def run_nudged(first: cavlock.Result, seed: int) -> cavlock.Result:
    """Run a study again with its bench's numbers nudged, or else its measured response."""
    study, rng = first.study, np.random.default_rng(seed)
    if study.bench:
        return cavlock.run(study.updated(bench=nudged(study.bench, rng)))
    responses = [
        cavlock.Response(
            each.frequency_hz,
            nudged(each.values, rng),
            std=each.std,
            inputs=each.inputs,
            outputs=each.outputs,
        )
        for each in first.unfiltered
    ]
    # A result's responses have already had any hold and delay taken out.
    return cavlock.run(study.updated(plant={"sampled": False}), plant=responses)


def rows(study: cavlock.Study, folder: Path, nudges: int = 2) -> Iterator[Row]:
    """Run a study as it is, and then with each change."""
    first = cavlock.run(study, folder / "first")
    yield Row("as given", first, 0, 0)
    if not first.passed:
        return

    costs = [cost(first)]
    for seed in range(nudges):
        result = run_nudged(first, seed)
        costs.append(cost(result))
        yield Row("sixth digit", result, max(costs) / min(costs) - 1, MOST_SPREAD)

    effort, required = study.synthesize.model_extra.get("effort", 1), study.require
    easier = {"effort x 3": {"synthesize": {"effort": 3 * effort}}}
    if required.max_order:
        easier["order + 2"] = {"require": {"max_order": required.max_order + 2}}
    if required.peak_sensitivity:
        easier["peak x 1.05"] = {"require": {"peak_sensitivity": 1.05 * required.peak_sensitivity}}
    for change, tables in easier.items():
        result = cavlock.run(study.updated(**tables))
        yield Row(change, result, cost(result) / costs[0] - 1, MOST_LOSS)

    # The first design meets the requirements, and so short a search would seldom reach it unaided.
    hurried = study.updated(existing=None, synthesize={"effort": effort / 20})
    result = cavlock.run(hurried.updated(existing={"file": folder / "first" / "result.json"}))
    yield Row("from existing", result, cost(result) / costs[0] - 1, ROUNDING)


def is_steady(name: str, study: cavlock.Study, nudges: int) -> bool:
    """Print a study's table, and say whether every row is within its limit."""
    print(f"{name}\n  {'Change':14} {'Result':>10} {'Order':>5} {'Worse by':>9} {'Allowed':>7} {'CPU':>6}")
    met, start = [], piezos.cpu_seconds()
    with tempfile.TemporaryDirectory() as folder:
        for row in rows(study, Path(folder), nudges):
            value = f"{objective(row.result)[1]:.4g}" if row.result.passed else "failed"
            seconds, start = piezos.cpu_seconds() - start, piezos.cpu_seconds()
            line = f"  {row.change:14} {value:>10} {row.result.discrete.order:5} {row.loss:+9.1%}"
            print(f"{line} {row.allowed:7.0%} {seconds:4.0f} s{'' if row.met else '  MISSED'}", flush=True)
            met.append(row.met)
    return all(met)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", type=Path, help="study files that use either method")
    parser.add_argument("--nudges", type=int, default=2, help="how many runs change the sixth digit")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        try:
            studies = {str(path): cavlock.Study.load(path) for path in arguments.studies} or {
                f"{name}, {method}": piezos.study(name, Path(folder), method) for name, method in DEFAULTS
            }
            for name, study in studies.items():
                if study.synthesize.method not in ("fastest", "quietest"):
                    parser.error(f"{name} uses neither fastest nor quietest")
            met = [is_steady(name, study, arguments.nudges) for name, study in studies.items()]
        except cavlock.CavlockError as error:
            parser.error(str(error))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
