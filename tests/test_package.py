import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def distribution(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def imported(file):
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module


def test_the_citation_has_the_packages_version():
    assert f"version: {PROJECT['version']}" in (ROOT / "CITATION.cff").read_text().splitlines()


def test_every_package_that_is_imported_is_declared():
    required = set(map(distribution, PROJECT["dependencies"]))
    optional = {"distributed": "cavlock/sweeping", "pytest": "cavlock/testing", "pyrpl": "devices/pyrpl"}
    providers, undeclared = packages_distributions(), set()
    for pattern in ("core/**/*.py", "plugins/**/*.py", "studies/*/run.py"):
        for file in ROOT.glob(pattern):
            modules = {name.partition(".")[0] for name in imported(file)}
            beside = {each.stem for each in file.parent.glob("*.py") if pattern.startswith("studies")}
            for module in modules - sys.stdlib_module_names - {"cavlock", "cavlock_plugins", *beside}:
                declared = required & set(map(distribution, providers.get(module, ())))
                if not declared and not (module in optional and optional[module] in file.as_posix()):
                    undeclared.add((module, file.name))
    assert not undeclared
