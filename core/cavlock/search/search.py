"""The searches that a synthesizer can ask for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Literal, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from threadpoolctl import threadpool_limits

from cavlock.arrays import Array
from cavlock.errors import CavlockError, refuse_if_cut_short
from cavlock.interfaces import Goal
from cavlock.plugin_host.registry import create, for_role
from cavlock.problem import Problem, designed_once
from cavlock.search.advice import advice
from cavlock.search.bounds.floor import floor_rms
from cavlock.search.candidates import Candidate, complete
from cavlock.search.controller.modal_form import ModalForm
from cavlock.search.goals.objectives import LockBandwidth, ResidualRms
from cavlock.search.interruption import plain_interrupts
from cavlock.search.noise_gaps import noise_gaps
from cavlock.search.posing.aims import RESIDUAL, aimed_at
from cavlock.search.posing.integration import dc_inverse
from cavlock.search.posing.posed_cases import Posing
from cavlock.search.posing.return_to_zero import EFFORT, handover_hz, slow_alone
from cavlock.search.posing.task import Task
from cavlock.search.solvers.convex import convex_descent
from cavlock.search.solvers.fitting import fitted
from cavlock.search.solvers.optimiser import Optimiser
from cavlock.search.solvers.screening import Screen
from cavlock.search.solvers.simplex import SimplexSearch
from cavlock.search.solvers.starts import simple_starts
from cavlock.search.solvers.structure import StructureSearch
from cavlock.settings import Settings
from cavlock.systems.controller import Controller
from cavlock.systems.response import Response
from cavlock.systems.specification import Requirements

if TYPE_CHECKING:
    from control import StateSpace

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

# A yardstick that cannot be computed must not cost the design. LinAlgError is a ValueError.
_NO_ANSWER = (ArithmeticError, ValueError, MemoryError, CavlockError)


def _searching(method: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Keep BLAS to one thread. On matrices this small more only slow it down, and change the last digits."""

    @wraps(method)
    def limited(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
        with threadpool_limits(1), plain_interrupts():
            return method(*arguments, **keywords)

    return limited


class SearchSettings(Settings):
    """The base class of a synthesizer that searches. What it aims at comes from the study's requirements."""

    integrate: tuple[str, ...] | None = Field(default=None, min_length=1)
    """The sensors that an integrator holds at zero. By default each error has the one that reads it best. If
    the errors are not known, they are as many as the actuators can move independently."""


class Search:
    """A search for the best controller that meets a problem's requirements under every case.

    Each method returns the best design that the core has verified, or the nearest stable one if none
    meets the requirements. A controller may be given as a bare system, continuous or discrete; a
    continuous one is sampled by Tustin's rule.

    Ctrl-C ends a call early, with the best design so far, and later calls then search no further.
    A second Ctrl-C raises `KeyboardInterrupt`.

    Parameters
    ----------
    problem
        As the synthesizer got it.
    objective
        `LockBandwidth`, the default; `ResidualRms`; or a goal to make small, as a plugin or by its name among
        the problem's.
    integrate
        The sensors to hold at zero, as in `SearchSettings`. Unless the objective is the lock bandwidth, none
        may be named: the controller then has no integrator.

    Notes
    -----
    A search would exploit any lucky error in a measurement. So it also designs for a second, pessimistic
    plant, on which the peak sensitivity, the disk margin and the lock bandwidth may be only 3% worse than
    required. If the fit explains the points to within their noise, that plant is the fit, moved by three
    times its standard error, or by twice the points' scatter where that is more. If not, it is the
    measurement with twice its noise added. Above the last point it continues as the model does.

    The loop must also be stable on the fitted model, where the search keeps the peak sensitivity under 20.

    Examples
    --------
    >>> import control, numpy as np
    >>> from cavlock import Plant, Problem, Timing
    >>> problem = Problem(Plant(control.ss(-1e3, 1e3, 1, 0)), Timing(sample_rate_hz=1e4))
    >>> search = Search(problem)
    >>> tuned = search.tune(lambda numbers: control.ss(0, 1, np.exp(numbers), 0), starts=[[3.0]])
    >>> tuned.shortfall, search.polish(tuned.controller).value > tuned.value
    (0.0, True)
    """

    def __init__(
        self,
        problem: Problem,
        objective: LockBandwidth | ResidualRms | Goal | str | None = None,
        *,
        integrate: Sequence[str] | None = None,
    ) -> None:
        self._objective = LockBandwidth() if objective is None else objective
        self._task, self._done = Task(*aimed_at(problem, self._objective), integrate), 0.0
        self._grown: StructureSearch | None = None

    @property
    def requirements(self) -> Requirements:
        """The problem's requirements, with a search's defaults for those that it leaves open."""
        return self._task.requirements

    @property
    def integrated(self) -> tuple[str, ...]:
        """The sensors that get an integrator."""
        return self._task.names

    @property
    def dc_inverse(self) -> Array:
        """The gain, as actuators x sensors, that undoes the plant near DC through the slow actuators."""
        return dc_inverse(self._task.dc_gain * self._task.paired, self._task.integrated, self._task.slow)

    @cached_property
    def return_to_zero_hz(self) -> dict[str, float]:
        """For each fast actuator, the frequency below which it leaves the work to the slow ones.

        The slow actuators are those that can move the integrated sensors furthest, one for each. The
        frequency is a third of the lock bandwidth that they reach alone, or a third of the frequency where
        they roll off, if that is lower. Below it, a fast actuator's share of the correction must fall in
        proportion to the frequency, so that a slow disturbance hardly moves it.
        """
        task = self._task
        if not task.fast:
            return {}
        slow_hz = 1e-3 / task.problem.total_delay_s  # if the plant is unstable without the fast ones
        with suppress(CavlockError):
            slow_hz = complete(Search(slow_alone(task)).grow(effort=EFFORT)).value
        hz = handover_hz(task, slow_hz)
        return {task.problem.model.actuators[i].name: hz for i in task.fast}

    def verify(self, controller: Controller | StateSpace) -> Candidate:
        """Return the core's verdict on one controller.

        Parameters
        ----------
        controller
            K of u = -K y, from the sensors to the actuators.

        Returns
        -------
        Candidate
        """
        return self._task.verified(controller)

    @_searching
    def tune(
        self,
        build: Callable[[Array], Controller | StateSpace],
        starts: Iterable[ArrayLike],
        *,
        step: ArrayLike = 1.0,
        evaluations: int = 200,
        until: float = 1.0,
    ) -> Candidate:
        """Find the best values of a few numbers. They are the answer's `numbers`.

        Parameters
        ----------
        build
            From the numbers to a controller. It may raise `CavlockError` for numbers that give none.
        starts
            Each is a list of numbers, or a list of such lists from the boldest loop to the gentlest. A
            list of lists is followed only until an entry meets the requirements.
        step
            A telling change in each number. One whose step is 0 keeps the values of the starts.
        evaluations
            About how many controllers to try, besides the starts.
        until
            Where the progress bar stands when the call ends, from 0 to 1.

        Returns
        -------
        Candidate

        Raises
        ------
        CavlockError
            If no controller that was tried makes the loop stable.
        """
        starts_in_series = [np.atleast_2d(np.asarray(start, float)) for start in starts]
        if (
            len({series.shape[1:] for series in starts_in_series}) != 1
            or starts_in_series[0].ndim > 2
            or not starts_in_series[0].size
        ):
            raise CavlockError("Tuning needs at least one start, and every start must have as many numbers.")
        steps = np.broadcast_to(np.asarray(step, float), starts_in_series[0].shape[1:])
        simplex = SimplexSearch(self._task, self._screen, build)
        return self._advised(simplex.run(starts_in_series, steps, evaluations, self._stage(until)))

    @_searching
    def polish(
        self,
        controller: Controller | StateSpace,
        *,
        method: Literal["gauss-newton", "convex"] = "gauss-newton",
        steps: int = 40,
        until: float = 1.0,
    ) -> Candidate:
        """Optimise every coefficient of a stabilising controller. The answer is never worse than it.

        One that does not stabilise, or lacks an integrator on an integrated sensor, comes back as it is.

        Parameters
        ----------
        controller
            The one to start from.
        method
            `gauss-newton` keeps the controller's order. `convex` fills it up to the order allowed, and
            solves a convex problem in each step; it takes only `LockBandwidth`.
        steps
            The length of a descent.
        until
            Where the progress bar stands when the call ends, from 0 to 1.

        Returns
        -------
        Candidate
        """
        if method not in ("gauss-newton", *("convex",) * isinstance(self._objective, LockBandwidth)):
            raise CavlockError(f"There is no method {method!r} to polish for {self._objective}.")
        given, report = self.verify(controller), self._stage(until)
        report(0.0, "polishing")
        if (form := self._form(given)) is None:
            return given
        optimiser = Optimiser(self._posing)
        found = given
        with self._task.interruption.caught():
            if method == "convex":
                found = convex_descent(optimiser, form, steps, report)
            elif not self._task.interruption:
                found = optimiser.polished(form, steps)
        return self._advised(replace(min(given, found), diagnostics=found.diagnostics))

    @_searching
    def grow(
        self,
        starts: Iterable[Controller | StateSpace | Response] = (),
        *,
        effort: float = 1.0,
        until: float = 1.0,
    ) -> Candidate:
        """Find the structure too: add, exchange and drop sections, up to the order allowed.

        A state is kept only if it gains 0.4% in a bandwidth or a peak, or 0.1% in an RMS. The poles have a
        damping of at least 0.02 and lie below 0.84 of the Nyquist frequency, since others could hide between
        the measured points, or ring. For an RMS they also cannot lie far below the lowest known frequency.

        Parameters
        ----------
        starts
            Controllers to start from, besides the best I, PI or PID of a scan. Any that does not
            stabilise is passed over, and a response is fitted first.
        effort
            Scales the number of steps.
        until
            Where the progress bar stands when the call ends, from 0 to 1.

        Returns
        -------
        Candidate

        Raises
        ------
        CavlockError
            If no start makes the loop stable.
        """
        optimiser, report = Optimiser(self._posing, effort), self._stage(until)
        report(0.0, "looking for a stable start")
        systems = (fitted(self._task, each) if isinstance(each, Response) else each for each in starts)
        given = [self.verify(each) for each in systems if each is not None]
        forms = [*simple_starts(optimiser), *map(self._form, given)]
        if not any(forms) and (last_resort := self.design_of(for_role("synthesizer", "last-resort"))):
            forms = [self._form(last_resort)]
        if not any(forms):
            raise CavlockError(
                "No I, PI, PID or LQG controller was found that stabilises this plant, so the search "
                "has no start. Check the fit, the delay, the sample rate and the plant's unstable poles."
            )
        self._grown = StructureSearch(optimiser, effort, report)
        return self._advised(self._grown.run([form for form in forms if form], given))

    def floor(self) -> float | None:
        """Return the residual RMS that no causal controller can beat, with every requirement dropped.

        It needs no design. It is what the best predictor of the noise, the Wiener filter, would leave. That
        follows from the sensors' spectra, the delay, and those zeros of the model that act like a delay. With
        several measurements it is the largest of their floors.

        In these cases it is still a lower bound, but may lie far below what any controller reaches:

        - If several actuators move the error, it leaves out the zeros, and that each actuator holds its value
          for a whole sample.
        - If the band omits some frequencies, the sensors read no noise at some, or one sensor repeats the
          others, it leaves out the whole cost of the delay. Only the sensors' own noise then counts.
        - With several measurements, or an error with its own response, it leaves out the plant's delay and
          zeros.
        - With a resonance or a line whose Q is above about 1,000, it leaves out some of the delay's cost.
        - With an unstable plant, it leaves out the cost of stabilising it.

        Returns
        -------
        float or None
            None for another objective than `ResidualRms`, or if nothing keeps the residual from zero.
        """
        if self._task.aim.key == RESIDUAL:
            with suppress(*_NO_ANSWER), self._task.interruption.caught(), np.errstate(all="ignore"):
                return floor_rms(self._task.problem)
        return None

    @_searching
    def best_at_these_margins(self, found: Candidate, *, effort: float = 1.0) -> float | None:
        """Estimate the least residual RMS that meets the requirements, with no limit on the order.

        Parameters
        ----------
        found
            The design that one of high order starts from, unless `grow` has made one already. The estimate
            is never above its `residual_rms`.
        effort
            Scales the number of steps.

        Returns
        -------
        float or None
            None for another objective than `ResidualRms`, if `found` misses a requirement, or if the method
            is too long for the effort, fails or is interrupted.
        """
        if self._task.aim.key == RESIDUAL and not (found.shortfall or self._task.interruption):
            with suppress(*_NO_ANSWER), self._task.interruption.caught(), np.errstate(all="ignore"):
                search = self._grown or StructureSearch(
                    Optimiser(self._posing, effort), effort, lambda *_: None
                )
                if best := search.residual_at_any_order(found):
                    return float(min(best, found.figures[RESIDUAL]))
        return None

    @_searching
    def design_of(self, method: str) -> Candidate | None:
        """Return another synthesizer's design with its default settings.

        Parameters
        ----------
        method
            The name of a synthesizer that has the setting `integrate`, such as "pi".

        Returns
        -------
        Candidate or None
            None if that method finds no stable loop.
        """
        synthesizer = create("synthesizer", method, integrate=self.integrated or None)
        found = None
        with suppress(CavlockError), self._task.interruption.caught():
            outcome = designed_once(self._task.problem, synthesizer)
            found = self.verify(outcome.value)
            refuse_if_cut_short(outcome.diagnostics)
        return found if found and math.isfinite(found.shortfall) else None

    @cached_property
    def _posing(self) -> Posing:
        return Posing(self._task, min(self.return_to_zero_hz.values(), default=0))

    @cached_property
    def _screen(self) -> Screen:
        return Screen(self._posing)

    def _form(self, candidate: Candidate) -> ModalForm | None:
        if math.isinf(candidate.shortfall):
            return None
        form = self._task.form(candidate.controller) or self._task.with_integrators(candidate.controller)
        # Making the fast actuators return to zero, or adding integrators, may have changed it.
        return form if form and self._task.is_stable(form) else None

    def _advised(self, best: Candidate) -> Candidate:
        advised = self._task.interruption.outlasted_by(lambda: self._advice(best))
        return replace(best, warnings=best.warnings + advised)

    def _advice(self, best: Candidate) -> tuple[str, ...]:
        warnings = advice(self._posing, best.controller)
        if self._task.aim.key == RESIDUAL and math.isfinite(best.shortfall):
            warnings += noise_gaps(self._task.problem, best.controller)
        return warnings

    def _stage(self, until: float) -> Callable[[float, str], None]:
        """Return the function that moves the progress bar from where it stands to `until`."""
        start, self._done = self._done, max(until, self._done)
        span = self._done - start
        return lambda share, text: self._task.problem.progress(start + share * span, text)
