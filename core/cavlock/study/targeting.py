"""Holding a study to its target's limits, before any fit or search."""

from dataclasses import dataclass

from cavlock.analysis.cases.case_set import same_delay
from cavlock.errors import CavlockError, blamed_on
from cavlock.plugin_host.calls import Chosen
from cavlock.study.file import Study
from cavlock.systems.specification import Timing
from cavlock.systems.target import Target


@dataclass(frozen=True)
class Targeted:
    """A backend's limits, at the rate of its own that a study means."""

    target: Target | None
    sample_rate_hz: float

    @property
    def usual_delay_s(self) -> float:
        """The delay to take where none is given: the target's, or else one sample."""
        stated = self.target.delay_s if self.target else None
        return 1 / self.sample_rate_hz if stated is None else stated


def targeted(backend: Chosen | None, sample_rate_hz: float) -> Targeted:
    """Ask a backend for its limits, and refuse a rate that it does not have."""
    if backend is None or not callable(getattr(backend.plugin, "target_at", None)):
        return Targeted(None, sample_rate_hz)
    exact_hz = _target(backend, sample_rate_hz).exact_rate(sample_rate_hz)
    return Targeted(_target(backend, exact_hz), exact_hz)


def _target(backend: Chosen, sample_rate_hz: float) -> Target:
    with blamed_on(backend):
        target = backend.plugin.target_at(sample_rate_hz)
    if not isinstance(target, Target):
        raise CavlockError(f"{backend} must return a Target from target_at; found {type(target).__name__}.")
    return target


def at_rate(study: Study, sample_rate_hz: float) -> Study:
    """Return the study with another sample rate, and its paths as they are."""
    table = study.discretize.model_copy(update={"sample_rate_hz": sample_rate_hz})
    return study if table == study.discretize else study.model_copy(update={"discretize": table})


def with_delay(study: Study, delay_s: float) -> Study:
    """Return the study with this delay, unless it states its own."""
    if study.discretize.delay_s is not None:
        return study
    return study.model_copy(update={"discretize": study.discretize.model_copy(update={"delay_s": delay_s})})


def delay_notes(study: Study, found: Targeted) -> tuple[str, ...]:
    """Return a sentence that names the default delay, if the study takes it."""
    if study.discretize.delay_s is not None:
        return ()
    target = found.target
    origin = f"the delay of {target.name}" if target and target.delay_s is not None else "one sample"
    return (
        f"The study gives no delay_s under [discretize], so it takes {origin}: {found.usual_delay_s:.6g} s.",
    )


def target_notes(study: Study, found: Targeted) -> tuple[str, ...]:
    """Return a sentence for each of the study's requests that the target overrules."""
    if (target := found.target) is None:
        return ()
    notes, table, wanted = [], study.discretize, study.require
    if abs(found.sample_rate_hz / table.sample_rate_hz - 1) > 1e-9:
        notes.append(
            f"{target.name} samples at {found.sample_rate_hz:.12g} Hz, so that rate takes the place of "
            f"{table.sample_rate_hz:.12g} Hz."
        )
    if target.max_order and (wanted.max_order or 0) > target.max_order:
        notes.append(
            f"{target.name} runs order {target.max_order} at most, so the search tries no higher order."
        )
    if target.stable_only and wanted.stable_controller is False:
        notes.append(f"{target.name} runs no unstable controller, so a search keeps it stable.")
    if table.delay_s is None or target.delay_s is None:
        return tuple(notes)
    if not same_delay(target.delay_s, Timing(sample_rate_hz=found.sample_rate_hz, delay_s=table.delay_s)):
        verb = "has" if target.least_delay_s is None else "may have"
        notes.append(
            f"{target.name} {verb} a delay of {target.delay_s:.6g} s, and the study gives "
            f"{table.delay_s:.6g} s. The loop must meet its requirements with both. The figures of the "
            "export use the hardware's delay, and all other figures use the study's."
        )
    return tuple(notes)


def check_signals(target: Target | None, sensors: int, actuators: int) -> None:
    """Refuse a plant with several signals for a target that runs one loop."""
    if target and target.one_loop and sensors * actuators > 1:
        raise CavlockError(
            f"{target.name} runs one loop, but the plant has {sensors} sensor(s) and {actuators} "
            "actuator(s). Choose one of each, with --channel or with sensors and actuators under [plant], or "
            "take another backend."
        )
