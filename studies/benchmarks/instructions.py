"""Count the PowerPC instructions in one step of the exported controller, under qemu.

Needs powerpc-linux-gnu-gcc and qemu-ppc. Exits with 1 if a target is missed.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

import cavlock
from cavlock.numerics import state_space

COMPILER = ["powerpc-linux-gnu-gcc", "-std=c89", "-mcpu=750", "-O2", "-static"]
EMULATOR = ["qemu-ppc", "-cpu", "750gx"]
DRIVER = """#include "controller.h"
int main(void)
{
    static double y[CONTROLLER_INPUTS] = {INPUT}, u[CONTROLLER_OUTPUTS];
    controller_state state;
    volatile int steps = STEPS;

    controller_reset(&state);
    while (steps--) {
        controller_step(&state, y, u);
    }
    return controller_railed(&state) != RAILED;
}
"""


def dense_controller() -> cavlock.Controller:
    """Return order 30 with 2 inputs and 2 outputs: two integrators and 14 modes, in a random basis."""
    rng = np.random.default_rng(0)
    poles = 0.97 * np.exp(1j * np.linspace(0.05, 2, 14))
    a = block_diag(np.eye(2), *([[pole.real, pole.imag], [-pole.imag, pole.real]] for pole in poles))
    turn = np.linalg.qr(rng.normal(size=a.shape))[0]
    b, c, d = (rng.normal(size=shape) for shape in [(30, 2), (2, 30), (2, 2)])
    return cavlock.Controller(state_space(turn @ a @ turn.T, b, c, d, 2e-5))


def executed(folder: Path, steps: int, *, railed: bool) -> int:
    """Return the instructions of a whole run, which qemu logs one to a line."""
    macros = [f"-DSTEPS={steps}", f"-DINPUT={1e6 if railed else 1e-6}", f"-DRAILED={railed:d}"]
    subprocess.run([*COMPILER, *macros, *sorted(folder.glob("*.c")), "-o", "loop"], cwd=folder, check=True)
    usage = subprocess.run([EMULATOR[0], "-h"], capture_output=True, text=True, check=False).stdout
    singly = "-one-insn-per-tb" if "-one-insn-per-tb" in usage else "-singlestep"
    subprocess.run([*EMULATOR, singly, "-d", "exec,nochain", "-D", "log", "./loop"], cwd=folder, check=True)
    return (folder / "log").read_bytes().count(b"\n")


def per_step(controller: cavlock.Controller, precision: str) -> list[float]:
    """Return the instructions of a step within the limits and of one at them, with the calling loop."""
    files = (
        cavlock.create("backend", "c", output_limits=10, precision=precision).export(controller).value.files
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name in ("controller.h", "controller.c"):
            (folder / name).write_text(files[name], encoding="ascii")
        (folder / "driver.c").write_text(DRIVER, encoding="ascii")
        return [
            (executed(folder, 20, railed=railed) - executed(folder, 10, railed=railed)) / 10
            for railed in (False, True)
        ]


def main() -> int:
    if absent := [tool for tool in (COMPILER[0], EMULATOR[0]) if not shutil.which(tool)]:
        sys.exit(f"Install {' and '.join(absent)} first.")
    baseline = cavlock.run(Path(__file__).resolve().parents[1] / "baseline").discrete
    missed = False
    for name, controller, target in [("baseline", baseline, 200), ("2 x 2", dense_controller(), 1000)]:
        double, single = per_step(controller, "double"), per_step(controller, "float")
        missed |= max(double) > target
        print(
            f"{name}, order {controller.order}: {double[0]:.0f} within the limits and "
            f"{double[1]:.0f} at them (target {target}); in float {single[0]:.0f} and {single[1]:.0f}"
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
