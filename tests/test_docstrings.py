"""The examples in the docstrings of the public names run, and print what they show."""

import doctest
import inspect

import pytest

import cavlock
import cavlock.numerics
import cavlock.search
import cavlock.testing
from cavlock.plugin_host import registry

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (cavlock, cavlock.numerics, cavlock.search, cavlock.testing)
    for name in module.__all__
}
EXAMPLES = {
    found.name: found
    for name, thing in PUBLIC.items()
    if (inspect.isfunction(thing) or inspect.isclass(thing)) and thing.__module__.startswith("cavlock")
    for found in doctest.DocTestFinder().find(
        thing, name, globs={"__name__": "__main__", thing.__name__: thing}
    )
    if found.examples
}


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs_in_an_empty_folder(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "registered", {})
    told = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(EXAMPLES[name], out=told.append).failed, "".join(told)
