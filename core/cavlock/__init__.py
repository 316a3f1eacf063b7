"""From a measured frequency response to a verified real-time controller.

The names in `__init__.pyi`, and those of `cavlock.numerics`, `.search` and `.testing`, are the whole public
interface. Each is imported on first use, so that the command line starts at once.
"""

from importlib import import_module

import lazy_loader

from cavlock.systems import notebook as _notebook

_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# The report is imported only when a notebook first shows something.
_notebook.ShownInNotebook._html = lambda value: import_module("cavlock.report.notebook").html(value)


def __getattr__(name: str) -> object:
    return import_module("importlib.metadata").version(__name__) if name == "__version__" else _public(name)
