"""Design the quietest lock of the measured cavity, then see how much drift of the cavity it bears."""

import argparse
import runpy
import sys
from pathlib import Path

import cavlock

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--effort", type=float, default=1.0, help="scales the length of the search")
parser.add_argument("--out", default="out/quiet_cavity", help="the folder for the results")
arguments = parser.parse_args()

here = Path(__file__).parent
study = cavlock.Study.load(here).updated(synthesize={"effort": arguments.effort})
try:
    for name, table in study.data.items():
        if table.script_file:
            table.local_copy(name)
except cavlock.CavlockError:
    runpy.run_path(str(here / "derive.py"), run_name="__main__")

result = cavlock.run(study, arguments.out)
if not result.passed:
    sys.exit("\n".join(result.failures))

print(f"residual: {1e6 * result.figures['residual_rms']:.0f} uV")
hz, values = result.measurements[0].frequency_hz, result.measurements[0].values
for gain, stretch in ((1, 1), (0.9, 1), (1.1, 1), (1, 0.99), (1, 1.01), (1, 0.95), (1, 1.05)):
    figures = cavlock.check(result, cavlock.Response(stretch * hz, gain * values))
    verdict = f"peak {figures['peak_sensitivity']:.2f}" if figures["stable"] else "unstable"
    print(f"gain x {gain:g}, frequencies x {stretch:g}: {verdict}")
