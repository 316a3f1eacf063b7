"""The quick part of the campaign of random loops."""

import runpy


def test_verdicts_on_noisy_sweeps_agree_with_the_exact_eigenvalues(studies):
    campaign = runpy.run_path(str(studies / "benchmarks" / "verdicts.py"))
    for name, (count, among, allowed) in campaign["tally"]([*map(campaign["trial"], range(51))]).items():
        assert among >= 5, name
        assert count <= allowed * among, name
