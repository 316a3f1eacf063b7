"""The docstrings of the public names list every parameter, and their examples print what they show."""

import doctest
import inspect
import re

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
METHODS = {
    f"{name}.{member}": getattr(thing, member)
    for name, thing in PUBLIC.items()
    if inspect.isclass(thing) and thing.__module__.startswith("cavlock")
    for member in vars(thing)
    if not member.startswith(("_", "model_"))
}
FUNCTIONS = {
    name: thing
    for name, thing in (PUBLIC | METHODS).items()
    # A field's default may be a private function.
    if (inspect.isfunction(thing) or inspect.ismethod(thing)) and not thing.__name__.startswith("_")
}


def unlisted(function):
    found = re.search(r"^Parameters\n-+\n(.*?)(^\w+\n-+$|\Z)", inspect.getdoc(function) or "", re.M | re.S)
    headings = re.findall(r"^[^\s:][^:\n]*", found[1] if found else "", re.M)
    listed = set(re.findall(r"\w+", " ".join(headings)))
    return sorted(listed ^ (inspect.signature(function).parameters.keys() - {"self"}))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_lists_exactly_the_parameters(name):
    assert inspect.getdoc(FUNCTIONS[name])
    assert not unlisted(FUNCTIONS[name])


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs_in_an_empty_folder(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "registered", {})
    told = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(EXAMPLES[name], out=told.append).failed, "".join(told)
