"""Design the quietest control of the arm's hard pitch mode, then give its margins at each power."""

import argparse
import runpy
import sys
from pathlib import Path

import cavlock

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--effort", type=float, default=1.0, help="scales the length of the search")
parser.add_argument("--out", default="out/ligo_arm", help="the folder for the results")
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

print(f"residual: {result.figures['residual_rms']:.3g} rad")
for file, response in zip(study.plant.conditions, result.measurements, strict=True):
    figures = cavlock.check(result, response)
    print(
        f"{file.stem}: peak {figures['peak_sensitivity']:.2f}, gain margin {figures['gain_margin_db']:.1f} "
        f"dB, phase margin {figures['phase_margin_deg']:.1f} deg"
    )
