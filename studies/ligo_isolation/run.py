"""Design the quietest control of the seismic platform, beside either set of LIGO's filters."""

import argparse
import runpy
import sys
from pathlib import Path

import cavlock

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--effort", type=float, default=1.0, help="scales the length of the search")
parser.add_argument("--existing", choices=("hinf", "hand"), default="hinf", help="the set to compare with")
parser.add_argument("--out", default="out/ligo_isolation", help="the folder for the results")
arguments = parser.parse_args()

here = Path(__file__).parent
study = cavlock.Study.load(here).updated(synthesize={"effort": arguments.effort})
study = study.updated(existing={"file": f"data:ligo_isolation/existing_{arguments.existing}.npz"})
try:
    for name, table in study.data.items():
        if table.script_file:
            table.local_copy(name)
except cavlock.CavlockError:
    runpy.run_path(str(here / "derive.py"), run_name="__main__")

result = cavlock.run(study, arguments.out)
if not result.passed:
    sys.exit("\n".join(result.failures))

print(f"residual: {1e9 * result.figures['residual_rms']:.0f} nm")
print(f"disk margin: {result.figures['disk_margin']:.3f}")
