"""Count the PowerPC instructions in one step of the firmware, beside the fixed export's, under qemu.

Needs powerpc-linux-gnu-gcc and qemu-ppc. Exits with 1 if a step takes over twice the fixed export's.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from instructions import COMPILER, EMULATOR, dense_controller, executed, per_step

import cavlock
from cavlock.numerics import bilinear, state_space

# The plan is put in place directly: every sample is then excited and captured, which is the dearest case.
DRIVER = """#include "tunable.h"
int main(void)
{
    static double y[TUNABLE_INPUTS] = {INPUT}, u[TUNABLE_OUTPUTS];
    static tunable_state state;
    volatile int steps = STEPS;

    tunable_reset(&state);
    if (MEASURING) {
        state.plan.length = state.plan.window = state.plan.total = 256;
        state.plan.hold = state.asked = 1;
        state.plan.slope = 1;
    }
    while (steps--) {
        tunable_step(&state, y, u);
    }
    return tunable_railed(&state) != RAILED || !state.left == MEASURING;
}
"""


def firmware_per_step(controller: cavlock.Controller, precision: str) -> list[float]:
    """Return the instructions of a step within the limits, of one at them, and of one that measures."""
    backend = cavlock.create("backend", "c", output_limits=10, precision=precision, firmware_memory_kb=80)
    files = backend.firmware(controller, 16).value.files
    with tempfile.TemporaryDirectory() as scratch:
        folder, counts = Path(scratch), []
        for name, text in files.items():
            (folder / name).write_text(text, encoding="ascii")
        for railed, measuring in (False, False), (True, False), (False, True):
            (folder / "driver.c").write_text(DRIVER.replace("MEASURING", f"{measuring:d}"), encoding="ascii")
            short, long = (executed(folder, steps, railed=railed) for steps in (10, 20))
            counts.append((long - short) / 10)
        return counts


def main() -> int:
    if absent := [tool for tool in (COMPILER[0], EMULATOR[0]) if not shutil.which(tool)]:
        sys.exit(f"Install {' and '.join(absent)} first.")
    controllers = {
        "PI": cavlock.Controller(bilinear(state_space(0, 1, 200, 0.5), 2e-5)),
        "baseline": cavlock.run(Path(__file__).resolve().parents[1] / "baseline").discrete,
        "2 x 2": dense_controller(),
    }
    missed = False
    for name, controller in controllers.items():
        for precision in ("double", "float"):
            fixed, own = max(per_step(controller, precision)), firmware_per_step(controller, precision)
            missed |= max(own) > 2 * fixed
            print(
                f"{name}, order {controller.order}, {precision}: {own[0]:.0f} within the limits, "
                f"{own[1]:.0f} at them and {own[2]:.0f} while measuring; fixed export {fixed:.0f}"
            )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
