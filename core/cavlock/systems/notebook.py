"""How a value gets shown in a notebook without importing the report that draws it."""

from collections.abc import Callable
from typing import Any, ClassVar


class ShownInNotebook:
    """A value that a notebook shows as HTML. `cavlock/__init__.py` supplies the function that writes it."""

    _html: ClassVar[Callable[[Any], str]]

    def _repr_html_(self) -> str:
        return self._html()
