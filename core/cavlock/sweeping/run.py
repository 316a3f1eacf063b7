"""The Python function behind `sweep`."""

from __future__ import annotations

import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from cavlock.bench.bench import Bench
from cavlock.commands import with_plant
from cavlock.errors import CavlockError
from cavlock.files import FORMAT, File, claimed
from cavlock.measurements.reading import Measurement
from cavlock.pipeline import choose_plugins
from cavlock.plugin_host.calls import plain
from cavlock.plugin_host.registry import Registry
from cavlock.settings import validated
from cavlock.study.file import Study, study_tables, with_local_data
from cavlock.study.loading import Loader
from cavlock.study.noise_loading import measured_noise
from cavlock.sweeping import outputs, tally
from cavlock.sweeping.page import notebook_html
from cavlock.sweeping.plan import SPREADS, Plan, changed, grid_values
from cavlock.sweeping.pools import Pool, cluster_pool, local_pool
from cavlock.sweeping.tasks import Inputs, Record, Store, failed, versions

_MOST_WORKERS = 1024


@dataclass(frozen=True, repr=False)
class Sweep:
    """The outcome of a sweep. `cavlock.sweep` makes it.

    `sweep.json` holds its `rows`, `counts` and `stable_share`, with the study and the versions. `sweep.csv`
    has the rows, with a column `goal_NAME` for each goal.
    """

    rows: tuple[dict[str, Any], ...]
    """For each point of the grid, its nominal case (`sample` 0) and then its samples. Under a variation, each
    design has `stable_under_variation` and `worst_peak_sensitivity`."""
    reused: int
    """How many cases were taken from an earlier run in the output folder."""

    def __repr__(self) -> str:
        return f"<Sweep. {tally.summary(self.rows)}>"

    def _repr_html_(self) -> str:
        return notebook_html(self.rows)

    @property
    def counts(self) -> dict[str, int]:
        """How many cases have each `status`. Where there are samples, only they count."""
        return tally.counts(self.rows)

    @property
    def stable_share(self) -> float:
        """The share of those cases that is known to be stable, from 0 to 1."""
        return tally.stable_share(self.rows)


def sweep(
    study: File | Study,
    out: File | None = None,
    *,
    plant: Measurement | Sequence[Measurement] | None = None,
    vary: Mapping[str, str | Iterable[Any]] | None = None,
    samples: int = 0,
    seed: int = 0,
    gain_spread: float = 0.0,
    frequency_spread: float = 0.0,
    damping_spread: float = 0.0,
    random: Mapping[str, tuple[float, float]] | None = None,
    redesign: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float, str], None] | None = None,
) -> Sweep:
    """Run a study over a grid, and verify each design on randomly varied plants.

    Parameters
    ----------
    study, plant
        As for `run`.
    out
        The folder for the table, the record and the page. A sweep goes on from the cases that it finds there,
        and `export` takes any row's controller from it.
    vary
        The grid: values by dotted study key, or text such as "log:1e2:1e4:9".
    samples, seed
        How many varied plants to try at each point of the grid, and the seed of their draws.
    gain_spread, frequency_spread, damping_spread
        By what fraction, up or down, to vary each actuator's gain, all the plant's frequencies together,
        and each resonance's damping ratio. The draws are uniform. A resonance is a mode of the model with a
        damping under 0.15, and its change is added to each measurement.
    random
        The lowest and highest value of each bench key to draw.
    redesign
        Run the whole study for each sample. `random` then takes any key.
    workers
        How many processes to use on this machine. By default one for each core.
    scheduler
        The address of a Dask scheduler, to run there instead.
    progress
        Called with the share that is done, from 0 to 1, and a few words.

    Returns
    -------
    Sweep
        A row for each case. A case that fails raises no error: its row says why.

    Examples
    --------
    Does the baseline's lock survive if the actuator's gain is off by up to 20%?

    >>> import cavlock
    >>> cavlock.sweep(cavlock.example("baseline"), samples=3, gain_spread=0.2, workers=1).stable_share
    1.0
    """
    arguments = {
        "vary": {key: grid_values(key, values) for key, values in (vary or {}).items()},
        "random": random or {},
        "samples": samples,
        "seed": seed,
        "redesign": redesign,
    }
    spreads = dict(zip(SPREADS, (gain_spread, frequency_spread, damping_spread), strict=True))
    plan = validated(Plan, arguments | spreads, "The sweep")
    if workers is not None and (scheduler is not None or not 1 <= workers <= _MOST_WORKERS):
        raise CavlockError(f"--workers must be from 1 to {_MOST_WORKERS}, and does not go with --scheduler.")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        stack.enter_context(claimed(folder, "cases"))
        study = study if isinstance(study, Study) else Study.load(study)
        if plant is not None:
            study, _ = with_plant(study, plant, folder)
        cases = _Cases(study, plan, Store(folder / "cases", versions()), progress)
        pool = stack.enter_context(local_pool(workers) if scheduler is None else cluster_pool(scheduler))
        outputs.prepare(folder)
        done = cases.run(pool)
        if out is not None:
            record = {
                "format": FORMAT,
                "stable_share": done.stable_share,
                "counts": done.counts,
                "plan": plan.model_dump(),
                "study": study_tables(study, folder),
                "input_sha256": cases.inputs.hashes,
                "versions": cases.store.versions,
                "rows": done.rows,
                "designs": [
                    {"point": case.label["point"], "sample": case.label["sample"], "case": case.key}
                    | {"study": study_tables(case.study, folder)}
                    for case in cases.cases
                    if case.study
                ],
            }
            outputs.write(plain(record), folder)
    return done


@dataclass(frozen=True)
class _Case:
    label: Record
    """The first columns of its row."""
    task: Record
    key: str
    study: Study | None
    """The study that it designs for, or None if it verifies another case's design."""


class _Cases:
    """Every case of a sweep. Making them checks every setting, before any work is done."""

    def __init__(
        self, study: Study, plan: Plan, store: Store, progress: Callable[[float, str], None] | None
    ) -> None:
        self.plan, self.store, self.progress = plan, store, progress
        self.inputs, self.registry = Inputs(), Registry.discover()
        self.answers: dict[str, Record] = {}
        self.sampled_at_hz: dict[str, float] = {}
        self._check_rate(study)
        self.cases = [case for each in enumerate(plan.grid(), 1) for case in self._of_point(study, *each)]
        self.finished = self.reused = 0

    def _of_point(self, base: Study, point: int, settings: Record) -> Iterator[_Case]:
        plan, stated = self.plan, changed(base, settings)
        study = with_local_data(stated)
        if point == 1:
            self._check_plant(study)
        self._check_rate(stated)
        verifies = bool(plan.samples) and not plan.redesign
        task = {"study": self._tables(study), "has_samples": verifies}
        nominal = _Case({"point": point, "sample": 0} | plain(settings), task, self.store.key(task), stated)
        yield nominal
        for sample in range(1, plan.samples + 1):
            drawn = plan.drawn(sample)
            task = dict(nominal.task)
            if drawn:
                sampled = changed(study, drawn)
                if point == sample == 1:
                    self._check_plant(sampled)
                self._check_rate(changed(stated, drawn))
                task["study"] = self._tables(sampled)
            if verifies:
                variation = plan.model_dump(include={"seed", *SPREADS})
                task["variation"] = variation | {"sample": sample, "new_bench": bool(drawn)}
                task["design"] = nominal.key
            own = None if verifies else changed(stated, drawn)
            yield _Case(nominal.label | {"sample": sample} | drawn, task, self.store.key(task), own)

    def _tables(self, study: Study) -> Record:
        choose_plugins(study, self.registry)
        # Of the report's table, only one key changes a row.
        tables = study.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        return self.inputs.portable(tables | {"report": {"drift_survived": study.report.drift_survived}})

    def _check_rate(self, study: Study) -> None:
        """Hold each sampled response to the first rate that it is given with."""
        if not study.plant.sampled:
            return
        rate_hz = study.discretize.sample_rate_hz
        response = study.plant.model_dump_json(include={*study.plant.origins})
        first_hz = self.sampled_at_hz.setdefault(response, rate_hz)
        if rate_hz != first_hz:
            raise CavlockError(
                f"The plant is a sampled response, which holds only at its own sample rate of {first_hz:g} "
                f"Hz, so a sweep cannot try {rate_hz:g} Hz. To compare rates, measure the analogue plant."
            )

    def _check_plant(self, study: Study) -> None:
        """The keys of a bench and of a reader are only checked as they are used."""
        if study.bench:
            Bench(study.bench)
        if study.plant.origins or not study.bench:
            loader = Loader(self.registry)
            conditions = loader.plant(study.plant)
            if study.noises:
                measured_noise(study, loader, conditions, conditions[0])

    def run(self, pool: Pool) -> Sweep:
        """Make the designs, and then verify them on the samples."""
        for verifying in (False, True):
            groups = defaultdict(list)
            for case in self.cases:
                if ("design" in case.task) == verifying:
                    groups[case.key].append(case)
            missing = {}
            for key, cases in groups.items():
                if (answer := self.store.get(key)) is None:
                    missing[key] = cases[0].task
                else:
                    self.reused += len(cases)
                    self._note(key, answer, len(cases))
            for key, answer in pool.answers(self._shipped(missing, groups)):
                # An error may be the machine's, so the next run tries that case again.
                if answer["row"]["status"] != "error":
                    self.store.put(key, answer)
                self._note(key, answer, len(groups[key]))
        rows = (case.label | self.answers[case.key] for case in self.cases)
        return Sweep(tuple(rows), self.reused)

    def _shipped(
        self, tasks: Mapping[str, Record], groups: Mapping[str, Sequence[_Case]]
    ) -> Iterator[tuple[str, Record]]:
        """Yield each task with all that a worker on another machine needs."""
        stored = lru_cache(1)(self.store.get)
        for key, task in tasks.items():
            if "design" not in task:
                yield key, task | {"files": self.inputs.contents(task["study"])}
            elif design := stored(task["design"]):
                study = task["study"]  # The design brings its measurements along, but not its noises.
                needed = study if study.get("noises") else {key: study.get(key) for key in ("bench", "goals")}
                files = self.inputs.contents(needed)
                yield key, task | {"files": files, "nominal": design["nominal"]}
            else:
                self._note(key, failed("The nominal case gave no design to verify."), len(groups[key]))

    def _note(self, key: str, answer: Record, count: int) -> None:
        self.answers[key] = answer.get("factors", {}) | answer["row"]
        self.finished += count
        if self.progress:
            self.progress(self.finished / len(self.cases), f"{self.finished:,} of {len(self.cases):,} cases")
