import re
import subprocess
from pathlib import Path

import control
import numpy as np
import pytest

from cavlock import Controller, create
from support.ds1103 import MOCK

COMPILER = ("powerpc-linux-gnu-gcc", "-mcpu=750", "-static", "-Dmain=program_main")
# The monitor reads 0, so this one locks at once.
SUPERVISOR = {"monitor_far": -4, "monitor_resonant": 0, "sweep_s": 2e-3, "confirm_s": 4e-5}


def export(controller, **settings):
    return create("backend", "ds1103", **settings).export(controller)


def executed(program, samples, functions):
    """Count what runs in those functions. qemu logs a line an instruction, ending in its function."""
    usage = subprocess.run(["qemu-ppc", "-h"], capture_output=True, text=True, check=False).stdout
    singly = "-one-insn-per-tb" if "-one-insn-per-tb" in usage else "-singlestep"
    log = Path(program).with_suffix(".log")
    command = ["qemu-ppc", "-cpu", "750gx", singly, "-d", "exec,nochain", "-D", log, program, str(samples)]
    subprocess.run(command, check=True)
    return sum(line.split()[-1].split(".")[0] in functions for line in log.read_text().splitlines())


# None of these is among the controllers that the estimate was fitted to.
@pytest.mark.parametrize(
    ("size", "supervisor"),
    [((1, 1, 2), None), ((2, 3, 24), None), ((5, 2, 6), None), ((1, 2, 9), SUPERVISOR)],
)
def test_the_estimate_is_the_count_under_qemu(size, supervisor, random_controller, build_c, require):
    require("qemu-ppc")
    outcome = export(random_controller(*size), supervisor=supervisor)
    heaviest = max(outcome.value.limiters, key=lambda law: np.count_nonzero(law.gain))
    outcome.value.files.update(heaviest.files())
    program = build_c(outcome, MOCK / "samples.c", (*COMPILER, MOCK / "board.c", "-lm"))
    source = "".join(text for name, text in outcome.value.files.items() if re.fullmatch(r"\w+\.c", name))
    functions = set(re.findall(r"^\w[\w ]* (\w+)\(.*\)$", source, re.M)) - {"main"}
    count = (executed(program, 20, functions) - executed(program, 10, functions)) / 10
    print(size, count, outcome.diagnostics["estimated_instructions"])
    assert outcome.diagnostics["estimated_instructions"] == pytest.approx(count, rel=0.15)


def at_rate(controller, rate_hz):
    system = controller.system
    return Controller(control.ss(system.A, system.B, system.C, system.D, 1 / rate_hz), delay_s=0.5 / rate_hz)


@pytest.mark.parametrize(("size", "rate_hz"), [((1, 1, 1), 2e6), ((1, 1, 6), 2e6), ((2, 2, 30), 4e5)])
def test_a_doubtful_rate_is_told_with_one_that_is_not(size, rate_hz, random_controller):
    controller = random_controller(*size)
    (warning,) = export(at_rate(controller, rate_hz)).warnings
    assert f"keep up with {rate_hz / 1e3:g} kHz" in warning
    assert "assumed 1 GHz" in warning
    assert "not timed on a board" in warning
    offered_hz = 1e3 * float(re.search(r"below (\d+) kHz", warning)[1])
    assert not export(at_rate(controller, 0.99 * offered_hz)).warnings
    assert export(at_rate(controller, 1.01 * offered_hz)).warnings
