"""Where cases run: on this machine's cores, or on a Dask cluster.

Either way a case runs in a child interpreter with one BLAS thread, so that a crash costs that case alone.
These are not `multiprocessing` children, which would run the user's script again as they start.
"""

import json
import os
import subprocess
import sys
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from cavlock.errors import CavlockError
from cavlock.sweeping.tasks import Record, failed, package_versions, packed_plugins

_CONNECT_S, _FIRST_WORKER_S = 4, 30
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class _Children:
    """Child interpreters, started as they are needed and kept for the next case."""

    def __init__(self) -> None:
        self._lock, self._closed = threading.Lock(), False
        self._idle: list[subprocess.Popen[str]] = []
        self._busy: set[subprocess.Popen[str]] = set()

    def ask(self, task: Record) -> Record:
        with self._lock:
            if self._closed:
                return failed("The sweep was stopped.")
            child = self._idle.pop() if self._idle else _start()
            self._busy.add(child)
        assert child.stdin and child.stdout  # noqa: PT018
        line = ""
        with suppress(OSError):
            print(json.dumps(task), file=child.stdin, flush=True)
            line = child.stdout.readline()
        with self._lock:
            self._busy.remove(child)
            if line.endswith("\n") and not self._closed:
                self._idle.append(child)
                return dict(json.loads(line))
        return failed(f"The process that ran this case died, with status {_end(child)}.")

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for child in self._busy:
                child.kill()
            while self._idle:
                self._idle[-1].kill()
                _end(self._idle.pop())


def _start() -> subprocess.Popen[str]:
    search_path = os.pathsep.join(entry or os.curdir for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "cavlock.sweeping.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | dict.fromkeys(_THREAD_COUNTS, "1") | {"PYTHONPATH": search_path},
        start_new_session=True,  # Ctrl-C is for the parent to handle
    )


def _end(child: subprocess.Popen[str]) -> int:
    with suppress(OSError), child:
        pass
    return child.wait()


@dataclass(frozen=True)
class Pool:
    """Runs tasks, with only so many handed out at once that a large sweep needs little memory."""

    submit: Callable[[Record], Future[Record]]
    window: int
    plugins: list[tuple[str, str, str]] = field(default_factory=packed_plugins)

    def answers(self, tasks: Iterable[tuple[str, Record]]) -> Iterator[tuple[str, Record]]:
        """Yield each task's key and answer as it ends."""
        waiting, running = iter(tasks), dict[Future[Record], str]()
        while True:
            for key, task in islice(waiting, self.window - len(running)):
                running[self.submit(task | {"plugins": self.plugins})] = key
            if not running:
                return
            # On Windows, Ctrl-C does not end a wait that has no time limit.
            for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                if future.cancelled():
                    raise CavlockError("The cluster was lost. Repeat the command to go on from here.")
                error = future.exception()
                yield running.pop(future), failed(f"The worker failed: {error}") if error else future.result()


@contextmanager
def local_pool(workers: int | None) -> Iterator[Pool]:
    """Give a pool on this machine, by default of every core that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    children = _Children()
    with ThreadPoolExecutor(workers or cores) as threads:
        try:
            yield Pool(lambda task: threads.submit(children.ask, task), 2 * (workers or cores))
        finally:
            children.close()


# On a Dask worker, the children of each sweep that is using it.
_BY_SWEEP: dict[str, _Children] = {}


def _ask(sweep: str, expected: dict[str, str], text: str) -> Record:
    if sweep not in _BY_SWEEP and (found := package_versions()) != expected:
        return failed(f"A worker has the packages {found}, and needs this machine's: {expected}.")
    return _BY_SWEEP.setdefault(sweep, _Children()).ask(json.loads(text))


def _release(sweep: str) -> None:
    if children := _BY_SWEEP.pop(sweep, None):
        children.close()


@contextmanager
def cluster_pool(address: str) -> Iterator[Pool]:
    """Give a pool on the Dask cluster whose scheduler is at this address."""
    sweep, expected = uuid.uuid4().hex, package_versions()
    with _connected(address) as client:
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except TimeoutError:
            raise CavlockError(f"The scheduler at {address} has no workers. Start some first.") from None
        executor = client.get_executor(pure=False)
        try:
            # As text, since Dask would search every list in a task for its own keys.
            yield Pool(
                lambda task: executor.submit(_ask, sweep, expected, json.dumps(task)),
                2 * sum(client.nthreads().values()) + 16,
            )
        finally:
            with suppress(Exception):  # the cluster may be gone
                executor.shutdown(wait=False)
                client.run(_release, sweep, on_error="ignore")


def _connected(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise CavlockError(
            "--scheduler needs the extra 'dask': pip install '.[dask]' in cavlock's source."
        ) from None
    if not address.strip():  # Dask would start a cluster of its own
        raise CavlockError("--scheduler needs an address, as in tcp://127.0.0.1:8786.")
    client: Any = distributed.Client
    try:
        return client(address, timeout=_CONNECT_S, set_as_default=False)
    except Exception as error:
        raise CavlockError(
            f"Cannot reach a Dask scheduler at {address}: {str(error).rstrip('.')}. "
            "Check the address, or leave out --scheduler to use this machine."
        ) from None
