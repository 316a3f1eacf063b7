"""The plugin under test, and the rules that hold for every call of every kind."""

from __future__ import annotations

import io
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from copy import deepcopy
from dataclasses import dataclass, is_dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from control import StateSpace

from cavlock.errors import CavlockError
from cavlock.interfaces import Outcome
from cavlock.plugin_host.calls import Chosen
from cavlock.settings import Settings, validated

Value = TypeVar("Value")


def require(condition: object, message: str) -> None:
    """Fail the case unless the condition holds. Unlike `assert`, this survives `python -O`."""
    if not condition:
        raise AssertionError(message)


@contextmanager
def scratch() -> Iterator[Path]:
    """An empty folder that is removed afterwards."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@dataclass(frozen=True)
class Subject:
    """A plugin, with what its author said about it."""

    kind: str
    plugin: Any
    sample_rate_hz: float
    tolerance: float | None
    aid: Any
    """The author's `write`, `run`, `expected` or `mock`, whichever the kind takes."""

    def has(self, key: str) -> bool:
        """Say whether the plugin has this setting."""
        return key in type(self.plugin).model_fields

    def having(self, **settings: Any) -> Subject:
        """Return the subject with those of these settings that it has."""
        changes = {key: value for key, value in settings.items() if self.has(key)}
        if not changes:
            return self
        given = {key: getattr(self.plugin, key) for key in self.plugin.model_fields_set}
        model = type(self.plugin)
        table = {model.model_fields[key].alias or key: value for key, value in (given | changes).items()}
        return replace(self, plugin=validated(model, table, "Its settings"))

    def quietly(self, method: str, *arguments: Any) -> Any:
        """Return what the method does, if it raises nothing but `CavlockError` and has no side effect."""
        before, printed = deepcopy(arguments), io.StringIO()
        with (
            scratch() as folder,
            chdir(folder),
            redirect_stdout(printed),
            redirect_stderr(printed),
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("ignore")
            for category in (UserWarning, RuntimeWarning):
                warnings.simplefilter("always", category)
            try:
                answer = getattr(self.plugin, method)(*arguments)
            except CavlockError as error:
                require(str(error).strip(), "Its CavlockError must say what was found, and what to do.")
                answer = error
            except (Exception, SystemExit) as error:
                raise AssertionError(
                    f"`{method}` crashed with {type(error).__name__}: {error}. For input that it cannot use, "
                    "raise cavlock.CavlockError with what was found, where, and what to do."
                ) from error
            written = sorted(path.name for path in folder.iterdir())
        require(not written, f"It wrote {written}. Only the core writes files.")
        text = printed.getvalue()
        require(not text, f"It printed {text!r:.80}. Put what it has to say in the Outcome's diagnostics.")
        for warning in caught:
            raise AssertionError(
                f"It let out a {warning.category.__name__}: {warning.message}. The report shows only the "
                "Outcome's warnings: put it there, or remove its cause."
            )
        require(_same(before, arguments), "It changed its input, which later stages still use. Copy first.")
        if isinstance(answer, CavlockError):
            raise answer
        return answer

    def call(self, method: str, made: type[Value], *arguments: Any, twice: bool = False) -> Outcome[Value]:
        """Return the method's checked outcome. `twice` also checks that it repeats."""
        outcome: Outcome[Value] = self.quietly(method, *arguments)
        try:
            checked = Chosen(self.kind, type(self.plugin).__name__, self.plugin).call(lambda _: outcome, made)
        except CavlockError as error:
            raise AssertionError(str(error)) from None
        for complaint in checked.warnings[len(outcome.warnings) :]:
            raise AssertionError(complaint)
        if twice:
            again = self.call(method, made, *arguments)
            require(
                _same(outcome.value, again.value),
                "Two calls gave different results, so a study would not repeat. Seed each random generator "
                "inside the call, keep nothing between calls, and leave out dates.",
            )
        return outcome

    def attempt(self, method: str, made: type[Value], *arguments: Any) -> Outcome[Value] | None:
        """Return the outcome for input that the plugin is free to refuse, or None if it does."""
        try:
            return self.call(method, made, *arguments)
        except CavlockError:
            return None

    def must_refuse(self, what: str, method: str, made: type, *arguments: Any) -> None:
        """Fail the case unless the method raises `CavlockError`."""
        require(
            self.attempt(method, made, *arguments) is None,
            f"It accepted {what}. Raise cavlock.CavlockError with what was found, and what to do.",
        )


Check = Callable[[Subject], None]


def _same(first: Any, second: Any) -> bool:
    if type(first) is not type(second):
        return False
    if isinstance(first, StateSpace):
        return all(_same(getattr(first, key), getattr(second, key)) for key in ("A", "B", "C", "D", "dt"))
    if isinstance(first, np.ndarray):
        # A linear algebra library may add in another order from one call to the next.
        return first.shape == second.shape and np.allclose(first, second, rtol=1e-9, atol=0)
    if is_dataclass(first) or isinstance(first, Settings):
        return _same(vars(first), vars(second))
    if isinstance(first, Mapping):
        return first.keys() == second.keys() and all(_same(first[key], second[key]) for key in first)
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    return callable(first) or bool(first == second)
