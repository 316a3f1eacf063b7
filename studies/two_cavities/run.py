"""Design the two usual wirings and the full controller at equal margins, and compare their residuals."""

import argparse
from pathlib import Path

import cavlock

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--effort", type=float, default=0.3, help="scales the length of each search")
parser.add_argument("--out", type=Path, default=Path("out/two_cavities"), help="the folder for the results")
arguments = parser.parse_args()

for name in ("follow_cleaner", "follow_laser", "study"):
    study = cavlock.Study.load(Path(__file__).with_name(f"{name}.toml"))
    result = cavlock.run(study.updated(synthesize={"effort": arguments.effort}), arguments.out / name)
    (search,) = (stage.diagnostics for stage in result.stages if stage.name == "synthesize")
    print(
        f"{name:<15} {result.figures['residual_rms']:.0f} Hz at order {result.discrete.order}, "
        f"floor {search['floor_rms']:.0f} Hz. {' '.join(result.failures)}"
    )
