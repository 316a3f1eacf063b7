"""Whether a lab can fade from its existing controller to the new one without losing the lock."""

from dataclasses import replace
from typing import Any

import numpy as np

from cavlock.analysis.cases.case_set import as_run_by
from cavlock.analysis.loop.cross_fade import Fade, cross_fade, joined
from cavlock.analysis.loop.stability import StableLoop
from cavlock.errors import CavlockError
from cavlock.problem import Problem, cases_of
from cavlock.results.existing import Comparison
from cavlock.systems.controller import Controller

_FADE = "A cross-fade from the existing controller (blend 0) to the new one (blend 1)"
_INSTEAD = "Hold the existing controller's output, and start the new one from there at its full gain."
_FRAGILE = 4  # in |S|, where the default variation of the gain may reach instability
_ANALOGUE, _SAMPLED = "is analogue", "runs at this study's rate and delay"


def fade_to(new: Controller, problem: Problem, found: Comparison, *, sampled: bool) -> dict[str, Any] | None:
    """Return `Result.existing["cross_fade"]` for a stable design. `sampled` says that the plant was."""
    given, judged = problem.existing, found.controller
    if not (isinstance(given, Controller) and isinstance(judged, Controller)):
        return None
    # Two gains do not say where a PI runs, so both must be safe. It runs nowhere that it is unstable.
    olds = {} if given.dt else {_ANALOGUE: given}
    if found.stable:
        olds[_SAMPLED] = judged
    if not olds:
        return None
    fades, doubt = {}, ""
    for how, old in olds.items():
        try:
            fades[how] = _on_every_case(new, problem, old)
        except (CavlockError, np.linalg.LinAlgError) as error:
            doubt = str(error)
    record = dict.fromkeys(["stable", "unstable_blends", "peak_sensitivity", "peak_blend"])
    if lost := [how for how, fade in fades.items() if fade.unstable]:
        blends = joined([each for how in lost for each in fades[how].unstable])
        # Rounded outwards, so that no unstable blend is left out.
        where = " and ".join(
            f"from {np.floor(a * 1e3) / 1e3:g} to {np.ceil(b * 1e3) / 1e3:g}" for a, b in blends
        )
        only = f", if the existing one {lost[0]}" if len(lost) < len(olds) or not found.stable else ""
        text = f"{_FADE} is unstable at blends {where}{only}. Do not fade. {_INSTEAD}"
        return record | {"stable": False, "unstable_blends": [list(each) for each in blends], "summary": text}
    if doubt:
        return record | {"summary": f"{_FADE} cannot be judged, because {doubt}. {_INSTEAD}"}
    peak, blend = max((fade.peak, fade.peak_blend) for fade in fades.values())
    how = "" if given.dt else f", {'whether' if len(olds) > 1 else 'if'} the existing one {' or '.join(olds)}"
    text = (
        f"{_FADE} is stable at every blend{how}. Its worst peak sensitivity is {peak:.3g}, at a blend of "
        f"{blend:.2f}."
    )
    if sampled and not given.dt:
        text += " With a sampled plant, the analogue case rests on the study's delay being the true one."
    if peak > _FRAGILE and 0 < round(blend, 2) < 1:
        text += f" That leaves so little margin that it is safer not to fade. {_INSTEAD}"
    figures = {"peak_sensitivity": peak, "peak_blend": blend}
    return record | {"stable": True, "unstable_blends": [], **figures, "summary": text}


def _on_every_case(new: Controller, problem: Problem, old: Controller) -> Fade:
    """As in the verdict, the figure is the measurements', and the model need only be stable."""
    if old.dt and not np.isclose(old.dt, new.dt, rtol=1e-9, atol=0):
        raise CavlockError("the two run at different sample rates")
    if not old.dt and (old.system.poles().real > 0).any():
        raise CavlockError("the existing one is analogue and has an unstable pole of its own")
    cases = cases_of(problem)
    fades = []
    for case in as_run_by(new, list(dict.fromkeys([*cases.nominal, cases.fit]))):
        stable = case.closed_by(new)
        assert isinstance(stable, StableLoop)
        timed = as_run_by(replace(new, delay_s=old.delay_s), [case])[0] if old.dt else case
        fades.append(cross_fade(stable, timed.sampled, old))
    if unstable := [each for fade in fades for each in fade.unstable]:
        return Fade(joined(unstable))
    return max(fades[: len(cases.nominal)], key=lambda fade: fade.peak)
