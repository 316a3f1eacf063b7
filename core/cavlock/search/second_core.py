"""Running a task on a second core, where that can be done without changing its answer."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import TypeVar, cast

import cloudpickle

Value = TypeVar("Value")

# A copy of a process may wait for ever on a lock that another thread held. It is given up after this many
# times as long as the caller's own task took, and some seconds more.
_PATIENCE, _GRACE_S = 10, 10.0
_task: Callable[[], object]  # Set only in the copy, which inherits it without pickling.


@contextmanager
def on_second_core(task: Callable[[], Value]) -> Iterator[Callable[[], Value]]:
    """Start a task, and yield the function that returns its answer.

    The task runs in a forked copy of this process, so it must not depend on what the caller does meanwhile.
    Where there is no second core, or the copy fails in any way, that function runs the task itself.
    """
    future, start = None, time.monotonic()

    def answer() -> Value:
        if future:
            with suppress(Exception):
                patience_s = _PATIENCE * (time.monotonic() - start) + _GRACE_S
                return cast(Value, pickle.loads(future.result(patience_s)))
        return task()

    with ExitStack() as stack:
        if _has_second_core():
            # Python warns of any fork beside threads.
            with suppress(OSError, RuntimeError), warnings.catch_warnings(action="ignore"):
                pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"), _adopt, (task,))
                child, future = stack.enter_context(pool).submit(os.getpid), pool.submit(_run)
        try:
            yield answer
        finally:
            if future and not future.done():  # or the pool would wait for it
                with suppress(OSError, RuntimeError):
                    os.kill(child.result(), signal.SIGKILL)


def _has_second_core() -> bool:
    # Windows cannot fork, and on macOS the system's libraries do not survive it. A daemon may have no child.
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    return can_fork and len(os.sched_getaffinity(0)) > 1


def _adopt(task: Callable[[], object]) -> None:
    global _task
    _task = task
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends the copy, with no traceback.
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A pool's worker would outlive a killed caller, and keep its output folder locked."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run() -> bytes:
    return bytes(cloudpickle.dumps(_task()))  # python-control's systems hold lambdas
