"""The inner loops of a search, compiled by numba. Each module is loaded when one of its names is first used.

A step of a descent works on a few hundred points, where numpy would spend its time between the operations.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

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
        for module, names in _NAMES.items():
            if name in names:
                return globals().setdefault(name, getattr(import_module(f"{__name__}.{module}"), name))
        raise AttributeError(name)
