"""The inner loops of a search, compiled by numba. They are loaded when one of them is first used.

A step of a descent works on a few hundred points, where numpy would spend its time between the operations.
"""

import lazy_loader

from cavlock.search.second_core import on_second_core

_kernel, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in __all__:
        stats = getattr(_kernel("turning"), "stats", None)
        if stats and stats.cache_path and stats.cache_misses:  # a first run: two cores fill the cache sooner
            with on_second_core(lambda: _load("response", "bounded_step")) as wait:
                _load("largest", "product")
                wait()
        _load(*__all__)  # all at once, or each forked copy of a search would load the rest again
    return _kernel(name)


def _load(*names: str) -> None:
    globals().update({name: _kernel(name) for name in names})
