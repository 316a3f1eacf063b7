"""Running a task on a second core, where that can be done without changing its answer."""

import os
import pickle
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from typing import NoReturn, TypeVar

Value = TypeVar("Value")

# A copy of a process may wait for ever on a lock that another thread held. It is given up after this many
# times as long as the caller's own task took, and some seconds more.
_PATIENCE, _GRACE_S = 10, 10.0


@contextmanager
def on_second_core(task: Callable[[], Value]) -> Iterator[Callable[[], Value]]:
    """Start a task, and yield the function that returns its answer.

    The task runs in a forked copy of this process, so it must not depend on what the caller does meanwhile.
    Where there is no second core, or the copy fails in any way, that function runs the task itself.
    """
    if not _has_second_core() or not (started := _started(task)):
        yield task
        return
    (child, answers), start = started, time.monotonic()

    def answer() -> Value:
        with suppress(EOFError, OSError):
            if answers.poll(_PATIENCE * (time.monotonic() - start) + _GRACE_S):
                value: Value = pickle.loads(answers.recv_bytes())
                return value
        return task()

    try:
        yield answer
    finally:
        answers.close()
        with suppress(OSError):  # the host program may reap its children itself
            if os.waitpid(child, os.WNOHANG) == (0, 0):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def _has_second_core() -> bool:
    # Windows cannot fork, and on macOS the system's libraries do not survive it.
    return sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1


def _started(task: Callable[[], object]) -> tuple[int, Connection] | None:
    try:
        answers, sender = Pipe(duplex=False)
        with sender, warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # about threads
            if (child := os.fork()) == 0:
                _serve(task, sender)
    except OSError:
        return None
    return child, answers


def _serve(task: Callable[[], object], sender: Connection) -> NoReturn:
    try:
        import cloudpickle  # python-control's systems hold lambdas

        signal.signal(signal.SIGINT, signal.SIG_DFL)
        # If the caller is killed, its output folder must not stay locked, and sending must fail.
        os.closerange(3, sender.fileno())
        os.closerange(sender.fileno() + 1, os.sysconf("SC_OPEN_MAX"))
        sender.send_bytes(cloudpickle.dumps(task()))
    finally:
        os._exit(0)  # with none of the caller's clean-up, and no traceback
