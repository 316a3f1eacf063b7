"""The one exception that cavlock raises, and help with its wording."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches

CUT_SHORT = "cut_short"
"""The diagnostic of a design whose search was interrupted."""


class CavlockError(Exception):
    """Input that cavlock cannot use. The message says what was found, where, and what to do."""


class LockDisturbedError(CavlockError):
    """A device has had to protect its lock, and may now run another controller. The message says why."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown name: the nearest known one, then all of them."""
    names = sorted(known)
    if not names:
        return "There are none to choose from."
    nearest = get_close_matches(name.lower(), names, n=1, cutoff=0)[0]
    return f"The nearest is {nearest!r}. Known: {', '.join(names)}."


def refuse_if_cut_short(diagnostics: Mapping[str, object]) -> None:
    """Pass Ctrl-C on, where a design is only one step of a task that it must end as a whole."""
    if diagnostics.get(CUT_SHORT):
        raise KeyboardInterrupt


@contextmanager
def blamed_on(culprit: object) -> Iterator[None]:
    """Turn whatever a plugin's code raises, `sys.exit` included, into a `CavlockError`."""
    try:
        yield
    except CavlockError:
        raise
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}".rstrip(".: ")
        raise CavlockError(f"{culprit} failed with {cause}.") from error
