"""Right plugins, as `new-plugin` writes them, and a way to give each one fault."""

import runpy
import sys
from functools import cache, partial

import pytest

import cavlock
from cavlock.interfaces import PROTOCOLS
from cavlock.testing import conformance


class Kit:
    """A kind's right plugin, and what its author tells `conformance`."""

    def __init__(self, kind, tests):
        self.kind = kind
        self.right = next(
            value
            for value in vars(tests["method"]).values()
            if isinstance(value, type) and issubclass(value, PROTOCOLS[kind])
        )
        self.told = {key: tests[key] for key in ("write", "run", "mock") if key in tests}
        self.settings = {"address": "nowhere"} if kind == "device" else {}
        if kind == "device":
            self.told["refuses"] = ["protects"]
        if kind == "component":
            self.told["expected"] = {("laser_frequency", "hum"): tests["band_pass"]}

    def cases(self, plugin=None, **told):
        return conformance(self.kind, plugin or self.right(**self.settings), **self.told | told)

    def spoilt(self, fault, method=None):
        """Return the plugin with `fault(right_method, *arguments)` in place of a method."""
        method = method or [name for name in vars(PROTOCOLS[self.kind]) if not name.startswith("_")][-1]

        def wrong(plugin, *arguments):
            return fault(partial(getattr(self.right, method), plugin), *arguments)

        if method == "confidence":
            wrong = classmethod(lambda _, *arguments: fault(self.right.confidence, *arguments))
        return type(
            "Spoilt", (self.right,), {"__module__": __name__, "__doc__": "One fault.", method: wrong}
        )(**self.settings)

    def fails(self, plugin, case, lesson, **told):
        with pytest.raises(AssertionError, match=lesson) as failure:
            self.cases(plugin, **told)[case]()
        assert str(failure.value).startswith(
            f"The {self.kind} {type(plugin).__name__} fails the case {case!r}."
        )


@pytest.fixture(scope="session")
def kit(tmp_path_factory):
    @cache
    def of(kind):
        folder = cavlock.new_plugin("right", kind, tmp_path_factory.mktemp(kind))
        with pytest.MonkeyPatch.context() as patch:
            patch.syspath_prepend(folder / "src")
            return Kit(kind, runpy.run_path(f"{folder}/tests/test_{kind}.py"))

    yield of
    for name in [name for name in sys.modules if name.startswith("cavlock_right_")]:
        del sys.modules[name]
