"""The compiled supervisor on a cavity with a dispersive error signal, under a controller that is mostly P."""

import control
import numpy as np
import pytest

from cavlock import Controller, Export, Outcome, create

DT, HALF_LINEWIDTH = 1e-5, 0.05
DRIVER = r"""
#include <stdio.h>
#include "supervisor.h"

int main(void)
{
    supervisor_state state;
    double half_linewidth, resonance, piezo = 0, u = 0, y, x;
    int k;

    if (scanf("%lf %lf", &half_linewidth, &resonance) != 2) {
        return 1;
    }
    supervisor_reset(&state);
    for (k = 0; k < 6000; ++k) {
        x = (piezo - resonance) / half_linewidth;
        y = half_linewidth * x / (1 + x * x);
        piezo += 0.01 * (u - piezo);
        supervisor_step(&state, &y, 1 / (1 + x * x), &u);
        printf("%.17g %d\n", x, supervisor_phase(&state));
    }
    return 0;
}
"""


@pytest.mark.parametrize("resonance", [0.3, 0.7])
def test_the_supervisor_locks_at_its_first_engagement(resonance, run_c, tmp_path):
    # A high gain at a slow integrator, as a design for the least noise has, behind a low pass.
    k = control.ss(20 * (1 + 30 / control.tf("s")) / (1 + control.tf("s") * 2e-5)).sample(DT, "tustin")
    supervisor = {"monitor_far": 0, "monitor_resonant": 1, "sweep_s": 0.1, "confirm_s": 0.005}
    outcome = create("backend", "c", output_limits=1.0, supervisor=supervisor).export(Controller(k))
    (tmp_path / "driver.c").write_text(DRIVER)
    detuning, phase = run_c(outcome, [HALF_LINEWIDTH, resonance], tmp_path / "driver.c").T
    assert list(phase[np.flatnonzero(np.diff(phase)) + 1]) == [1, 2]
    engaged = np.abs(detuning[phase > 0])
    assert engaged.max() <= 1.01 * engaged[0]


def test_a_faded_start_shows_the_controller_its_first_error_as_a_ramp(random_controller, run_c):
    outcome = create("backend", "c").export(random_controller(1, 1, 4))
    faded = Outcome(Export(outcome.value.limiters[0].faded(8)))
    u = run_c(faded, [0.3, 2] + [0.3] * 20, arguments=["start"])[:, 0]
    assert u == pytest.approx(2 + run_c(outcome, 0.3 * np.minimum(np.arange(20) / 8, 1))[:, 0])
