"""The command line. Each command has a Python function of the same name."""

import atexit
import gc
import io
import sys
import warnings
from contextlib import ExitStack

from cavlock.errors import CavlockError

# At the usual 700, the collector would go over the libraries' objects again and again as they are imported.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def main() -> None:
    """Run `cavlock`. The exit status is 0 when done, 2 for bad input, and 3 for a loop that fails."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    from cavlock.cli.app import app

    # At exit, Python would search every library's objects for cycles, which takes about half a second.
    atexit.register(gc.freeze)
    # A name that the terminal's code page lacks must not end the run.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), ExitStack() as stack:
        if "--json" in sys.argv and "--help" not in sys.argv:
            from cavlock.cli.display import only_json

            stack.enter_context(only_json())
        warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
        try:
            app()
        except CavlockError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
        except MemoryError:
            print("Error: out of memory. Use fewer points or a lower order.", file=sys.stderr)
            sys.exit(2)
