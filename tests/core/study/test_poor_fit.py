"""A model that misses its measurement says so first, whoever fitted it."""

import numpy as np
import pytest

import cavlock
from cavlock import Outcome, Plant, Response, Settings, Study
from cavlock.cli import display
from cavlock.plugin_host import registry
from cavlock.report.page import verdict
from support.fit_targets import with_noise
from support.plants import lag, response_of
from support.studies import run_command, write_csv

HZ = np.geomspace(1, 2e4, 60)
TRUTH = response_of(lag(300), HZ)
DISTRUST = "Do not trust this model"


@pytest.fixture(autouse=True)
def _an_identifier_that_checks_nothing(monkeypatch):
    class Given(Settings):
        gain: float = 1
        held_out: float | None = None

        def identify(self, response):
            return Outcome(Plant(self.gain * lag(300)), {"validation_error": self.held_out}, ("Its own.",))

    monkeypatch.setattr(registry, "registered", {})
    cavlock.register("identifier", "given", Given)


@pytest.mark.parametrize("method", ["maximum-likelihood", "subspace", "vector-fitting", "given"])
@pytest.mark.parametrize(("noise", "poor"), [(0.6, True), (0.05, False)])
def test_noise_that_no_model_can_follow_makes_a_poor_fit(method, noise, poor):
    settings = {} if method == "given" else {"order": 1, "stable": True}
    outcome = cavlock.identify(with_noise(HZ, TRUTH, noise), method=method, **settings)
    assert ("poor_fit" in outcome.diagnostics) == poor
    assert "".join(outcome.warnings).startswith(DISTRUST) == poor


@pytest.mark.parametrize(
    ("settings", "said"),
    [({"gain": 0.6}, "RMS error is 40%"), ({"held_out": 0.71}, "validation error is 71%")],
)
def test_the_warning_gives_the_error(settings, said):
    assert said in cavlock.identify(Response(HZ, TRUTH), method="given", **settings).warnings[0]


@pytest.mark.parametrize("added", [100.0 * (HZ[9] == HZ), 0.05 * (-1) ** np.arange(len(HZ))])
def test_a_glitch_or_a_noise_floor_does_not_condemn_the_true_model(added):
    outcome = cavlock.identify(Response(HZ, TRUTH + added[:, None, None]), method="given")
    assert outcome.warnings == ("Its own.",)


def test_identify_says_it_first(tmp_path, capsys, monkeypatch):
    path = write_csv(tmp_path / "plant.csv", HZ, 2 * TRUTH)
    done = run_command(capsys, monkeypatch, "identify", path, "--method", "given")
    assert done.out.startswith("POOR FIT")
    assert done.err.startswith(f"Warning: {DISTRUST}")


@pytest.mark.parametrize(("gain", "poor"), [(0.6, True), (1, False)])
def test_a_loop_that_passes_on_a_poor_fit_is_not_shown_as_good(gain, poor, tmp_path, capsys):
    study = Study(
        format=1,
        identify={"method": "given", "gain": gain},
        synthesize={"method": "pi", "integral": 300},
        discretize={"sample_rate_hz": 50e3},
    )
    result = cavlock.run(study, plant=Response(HZ, TRUTH))
    display.result(result, tmp_path)
    shown = capsys.readouterr()
    assert result.passed
    assert shown.err.startswith(f"Warning: {DISTRUST}") == poor
    assert ("NOT TO BE TRUSTED" in shown.out.splitlines()[0]) == poor
    assert ("not to be trusted" in verdict(result).heading) == poor
    assert verdict(result).tone == ("doubtful" if poor else "good")
