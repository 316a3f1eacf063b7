"""Reading in a process of its own, since a damaged file can crash or hang the HDF5 and MATLAB parsers."""

import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from cavlock import CavlockError, Outcome, Response, decode_text

Value = TypeVar("Value")
_SECONDS = 30.0
_BYTES_PER_SECOND = 2e6


def isolated(read: Callable[[Path], Outcome[Value]], path: Path) -> Outcome[Value]:
    """Return `read(path)`. Only the call and its answer are pickled, never the file's content."""
    seconds = _SECONDS + path.stat().st_size / _BYTES_PER_SECOND
    command = [sys.executable, "-P", "-c", f"from {__name__} import answer; answer()"]
    try:
        child = subprocess.run(
            command, input=pickle.dumps((read, path)), capture_output=True, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        raise CavlockError(
            f"Reading it took over {seconds:.0f} s. If it is damaged, export it again."
        ) from None
    if child.returncode:
        said = decode_text(child.stderr).strip().rpartition("\n")[2] or f"status {child.returncode}"
        raise CavlockError(f"Reading it crashed ({said:.200}). If it is damaged, export it again.")
    outcome: Outcome[Any] | CavlockError = pickle.loads(child.stdout)
    if isinstance(outcome, CavlockError):
        raise outcome
    # A response is made anew, so that its arrays are read-only again.
    value: Any = outcome.value.select(slice(None)) if isinstance(outcome.value, Response) else outcome.value
    return Outcome(value, outcome.diagnostics, outcome.warnings)


def answer() -> None:
    """Make the call that arrives on standard input."""
    read, path = pickle.load(sys.stdin.buffer)
    try:
        outcome = read(path)
    except CavlockError as error:
        outcome = error
    pickle.dump(outcome, sys.stdout.buffer)
