"""Putting together the cases of one kind for one plugin."""

from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from cavlock.arrays import Array
from cavlock.errors import CavlockError, suggestion
from cavlock.interfaces import PROTOCOLS
from cavlock.settings import Settings
from cavlock.systems.response import Response
from cavlock.testing import (
    backends,
    components,
    devices,
    discretizers,
    goals,
    identifiers,
    readers,
    reducers,
    synthesizers,
)
from cavlock.testing.rig import Rig
from cavlock.testing.subject import Check, Subject, require

_KINDS = {
    "reader": readers,
    "identifier": identifiers,
    "synthesizer": synthesizers,
    "reducer": reducers,
    "discretizer": discretizers,
    "backend": backends,
    "component": components,
    "goal": goals,
    "device": devices,
}
_NEVER_REFUSED = {"one loop", "bad input", "other files", "documented", *devices.NEVER_REFUSED}
_LOOSEST = 0.2


def conformance(
    kind: str,
    plugin: Settings,
    *,
    refuses: Collection[str] = (),
    tolerance: float | None = None,
    sample_rate_hz: float = 50e3,
    write: Callable[[Response, Path], Path] | None = None,
    run: Callable[[Path, Array], ArrayLike] | None = None,
    expected: Mapping[tuple[str, str], Callable[[Array], ArrayLike]] | None = None,
    mock: Callable[[Rig], AbstractContextManager[Mapping[str, Any]]] | None = None,
) -> dict[str, Callable[[], None]]:
    """Return the cases for a plugin, by name. Calling one raises `AssertionError` if the plugin fails it.

    Parameters
    ----------
    kind, plugin
        The plugin is an instance, with its settings. Where it has a setting called `order`, or a synthesizer
        has one called `integrate`, each case sets that to what it needs. Each call runs in an empty folder,
        so a path among the settings must be absolute. A goal's `signal`, if left unset, becomes the first
        error, or else the first sensor.
    refuses
        The cases that the method cannot do, and must refuse with a `CavlockError`.
    tolerance
        The largest relative error, up to 0.2. By default 1e-5 for a reader, 0.01 for an identifier, 0.05
        for a reducer or a discretizer, 1e-4 for a backend, 1e-6 for a component, 0.01 for a goal and 0.05
        for a device.
    sample_rate_hz
        The rate of the cases. Their dynamics lie well below it.
    write
        For a reader, required: ``write(response, folder)`` makes a file in the folder and returns its path.
        It raises `CavlockError` for a response that the format cannot hold.
    run
        For a backend: ``run(folder, y)`` runs the export in the folder from rest, or reads it back and
        simulates it. `y` is samples x sensors, and it returns u as samples x actuators. Without it, the
        numbers in the files go unchecked.
    expected
        For a component, built under the name "part": by the names of an output and an input, the complex
        response as a function of Hz. Without it, the component's physics goes unchecked.
    mock
        For a device, required: ``with mock(rig) as settings`` starts a stand-in for the hardware that
        simulates the `Rig`, and gives the settings that lead the plugin to it, such as an address. The cases
        connect only with those. They excite and load nothing until a record shows the rig in lock.

    Returns
    -------
    dict
        A function of no arguments for each case, by the case's name.

    Raises
    ------
    CavlockError
        If the plugin is not of that kind, or an argument does not suit the kind.

    Examples
    --------
    >>> import cavlock
    >>> for case in conformance("discretizer", cavlock.create("discretizer", "tustin")).values():
    ...     case()
    """
    if not isinstance(kind, str) or kind not in _KINDS:
        raise CavlockError(f"Unknown plugin kind {kind!r:.60}. {suggestion(str(kind), _KINDS)}")
    if not (isinstance(plugin, Settings) and isinstance(plugin, PROTOCOLS[kind])):
        raise CavlockError(
            f"The plugin must be an instance of a cavlock.Settings class with the methods of "
            f"cavlock.{kind.title()}, as in MyMethod(); found {plugin!r:.80}."
        )
    aids: dict[str, tuple[str, object]] = {
        "reader": ("write", write),
        "backend": ("run", run),
        "component": ("expected", expected),
        "device": ("mock", mock),
    }
    for owner, (key, aid) in aids.items():
        if aid is not None:
            _check_aid(kind, owner, key, aid)
    if kind == "reader" and write is None:
        raise CavlockError("A reader needs `write(response, folder)`, to make files in its format.")
    if kind == "device" and mock is None:
        raise CavlockError(
            "A device needs `mock(rig)`, which stands in for its hardware. The cases excite it and replace "
            "its controller, so they must never reach a real one."
        )
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 < tolerance <= _LOOSEST):
        raise CavlockError(f"The tolerance must be above 0 and at most {_LOOSEST}; found {tolerance!r}.")
    if not (isinstance(sample_rate_hz, Real) and 0 < sample_rate_hz < float("inf")):
        raise CavlockError(f"The sample rate must be a positive number of Hz; found {sample_rate_hz!r}.")
    if not (isinstance(refuses, Collection) and all(isinstance(name, str) for name in refuses)):
        raise CavlockError(f"`refuses` must be a list of the names of cases; found {refuses!r:.60}.")
    checks: dict[str, Check] = {**_KINDS[kind].CASES, "documented": _documented}
    refused = {refuses} if isinstance(refuses, str) else set(refuses)
    refusable = checks.keys() - _NEVER_REFUSED
    for name in sorted(refused - refusable):
        raise CavlockError(f"{name!r} is not a case that a {kind} may refuse. {suggestion(name, refusable)}")
    subject = Subject(kind, plugin, sample_rate_hz, tolerance, aids[kind][1] if kind in aids else None)
    return {
        name: partial(_judge, subject, name, check, name in refused, name in refusable)
        for name, check in checks.items()
    }


def _check_aid(kind: str, owner: str, key: str, aid: object) -> None:
    if owner != kind:
        raise CavlockError(f"`{key}` is for a {owner}, and this is a {kind}. Remove it.")
    if key != "expected":
        if not callable(aid):
            raise CavlockError(f"`{key}` must be a function; found {aid!r:.60}.")
    elif not isinstance(aid, Mapping) or not all(
        isinstance(ports, tuple) and len(ports) == 2 and callable(formula) for ports, formula in aid.items()
    ):
        raise CavlockError(f"`expected` must be {{(output, input): function of Hz}}; found {aid!r:.60}.")


def _judge(subject: Subject, name: str, check: Check, declared: bool, refusable: bool) -> None:
    heading = f"The {subject.kind} {type(subject.plugin).__name__} fails the case {name!r}."
    try:
        check(subject)
    except CavlockError as error:
        if declared:
            return
        advice = f"If the method cannot do this, declare it with refuses=[{name!r}]."
        advice = advice if refusable else f"Every {subject.kind} must do this case."
        raise AssertionError(f"{heading} It refused: {error} {advice}") from error
    except AssertionError as error:
        raise AssertionError(f"{heading} {error}") from error.__cause__
    require(not declared, f"{heading} It passes what it is declared to refuse. Take that out of `refuses`.")


def _documented(subject: Subject) -> None:
    settings = type(subject.plugin)
    require(settings.__doc__, "Its class needs a docstring, whose first line `cavlock plugins` shows.")
    bare = [key for key, field in settings.model_fields.items() if not field.description]
    require(
        not bare,
        f"The settings {bare} need a docstring under them, or a Field with a description. Where Python "
        "cannot see the source, as at a prompt, only the Field works.",
    )
