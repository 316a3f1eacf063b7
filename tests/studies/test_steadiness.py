"""The quick part of the benchmark of steadiness."""

import runpy

import pytest


@pytest.fixture
def benchmark(studies, monkeypatch):
    monkeypatch.syspath_prepend(studies / "benchmarks")
    return runpy.run_path(str(studies / "benchmarks" / "steadiness.py"))


def test_the_default_search_is_steady_under_every_change(benchmark, tmp_path):
    study = benchmark["piezos"].study("soft", tmp_path, "quietest").updated(identify={"order": 5})
    rows = list(benchmark["rows"](study, tmp_path, nudges=1))
    assert len(rows) == 6
    assert {row.change: row.loss for row in rows if not row.met} == {}
    given, nudged = (row.result.measurements[0].values for row in rows[:2])
    assert 0 < abs(nudged / given - 1).max() < 1e-5
