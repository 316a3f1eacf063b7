import control
import numpy as np
import pytest

import cavlock
from cavlock import Outcome, Settings
from support.plants import TWO_PI, lag


class ByHand(Settings):
    """Stands in for the search, which is slow: the EOM crosses over at 28 kHz, and the piezo follows it."""

    effort: float

    def synthesize(self, problem):
        follower = control.ss(0, TWO_PI * 3, 1, 0) * lag(1e3)
        both = control.ss(follower.A, follower.B, [*follower.C, [0, 0]], [[0], [1]])
        return Outcome(problem.controller(both * (280 * lag(100))))


@pytest.mark.usefixtures("no_report")
def test_the_compiled_lock_follows_a_drift_and_recovers_from_a_step(script, studies, require, tmp_path):
    require("cc")
    cavlock.register("synthesizer", "by-hand", ByHand)
    text = (studies / "piezo_and_eom/study.toml").read_text().replace('"fastest"', '"by-hand"')
    text = text.replace("lock_bandwidth_hz = 25e3", "")  # which is asked of the search
    (tmp_path / "quick.toml").write_text(text.replace("[identify]", "[identify]\norder = 7"))
    variables, _ = script("piezo_and_eom", tmp_path / "out", "--study", tmp_path / "quick.toml")
    result, records = variables["result"], variables["records"]
    assert result.limits["recovers"]
    assert result.limits["anti_windup"].startswith("cascade")
    assert np.abs(records["drift"][:, 2]).max() < 1
    assert np.abs(records["step"][:, 2]).max() == 1
    for record in records.values():
        assert np.abs(record[-10_000:] - [0, -0.5, 0]).max() < 1e-3
    assert (tmp_path / "out/limits.png").is_file()
