"""The inner loops of a search, compiled by numba. They are loaded when one of them is first used.

A step of a descent works on a few hundred points, where numpy would spend its time between the operations.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cavlock.search.second_core import on_second_core

if TYPE_CHECKING:
    from cavlock.search.kernels.controller import derivatives as derivatives
    from cavlock.search.kernels.controller import response as response
    from cavlock.search.kernels.crossings import margin_rows as margin_rows
    from cavlock.search.kernels.crossings import turning as turning
    from cavlock.search.kernels.singular import largest as largest
    from cavlock.search.kernels.singular import singular_rows as singular_rows
    from cavlock.search.kernels.singular import worst_in_bins as worst_in_bins
    from cavlock.search.kernels.stacks import closed as closed
    from cavlock.search.kernels.stacks import disks as disks
    from cavlock.search.kernels.stacks import product as product
    from cavlock.search.kernels.step import bounded_step as bounded_step
else:
    _NAMES = {
        "controller": ("derivatives", "response"),
        "crossings": ("margin_rows", "turning"),
        "singular": ("largest", "singular_rows", "worst_in_bins"),
        "stacks": ("closed", "disks", "product"),
        "step": ("bounded_step",),
    }
    __all__ = [name for names in _NAMES.values() for name in names]

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(name)
        _load("crossings")
        stats = getattr(globals()["turning"], "stats", None)
        if stats and stats.cache_path and stats.cache_misses:  # a first run: two cores fill the cache sooner
            with on_second_core(lambda: _load("controller", "step")) as wait:
                _load("singular", "stacks")
                wait()
        _load(*_NAMES)
        return globals()[name]

    def _load(*modules: str) -> None:
        for module in modules:
            loaded = import_module(f"{__name__}.{module}")
            globals().update({name: getattr(loaded, name) for name in _NAMES[module]})
