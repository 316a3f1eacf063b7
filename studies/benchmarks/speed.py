"""Time `cavlock design` beside a checkout of release 0.1.0, each as a new process, on simulated piezos.

The release knows no variation, so it gets `--drift 0.01`. Exits with 1 if `fastest` takes longer than it or
`quietest` over half as long, if ten times the measurements take over three times as long as one, or if
compiling takes over 20 s.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import piezos

HERE = Path(__file__).resolve().parents[2]
MOST_RATIO, MOST_FOR_TEN, MOST_COMPILING_S = {"fastest": 1, "quietest": 0.5}, 3, 20
LOAD = ["-c", "from cavlock.search import kernels; kernels.response"]
DESIGN = ["-m", "cavlock", "design", f"--sample-rate={1 / piezos.DT}", "--range=u1=10"]


def seconds(checkout: Path, arguments: list[str], folder: Path) -> float:
    """Return the wall time of Python with a checkout's cavlock."""
    roots = os.pathsep.join(str(checkout / root) for root in ("core", "plugins"))
    variables = os.environ | {"PYTHONPATH": roots, "NUMBA_CACHE_DIR": str(folder / "cache")}
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=variables, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def ten_sweeps(file: Path) -> list[str]:
    """Write the sweep on ten days, each with its own gain, frequencies and noise."""
    sweep, rng, files = np.load(file), np.random.default_rng(1), []
    for day in range(10):
        files.append(f"day{day}.npz")
        scatter = piezos.SWEEP_NOISE * rng.normal(size=len(sweep["response"]))
        np.savez(
            file.with_name(files[-1]),
            frequency_hz=sweep["frequency_hz"] * rng.uniform(0.998, 1.002),
            response=sweep["response"] * (rng.uniform(0.97, 1.03) + scatter),
        )
    return files


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="the folder of the other checkout")
    release = parser.parse_args().release.resolve()
    if not (release / "core" / "cavlock").is_dir():
        parser.error(f"{release} is not a checkout of cavlock")

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        first, later, _ = (seconds(checkout, LOAD, folder) for checkout in (HERE, HERE, release))
        print(f"Compiling, once: {first - later:.1f} s", flush=True)
        met = [first - later <= MOST_COMPILING_S]
        for name in piezos.PIEZOS:
            piezos.study(name, folder, "quietest")
            for method, most in MOST_RATIO.items():
                design = [*DESIGN, *["--noise=room.csv", "--sensor-noise=1e-6"] * (method == "quietest")]
                ours = seconds(HERE, [*design, f"{name}.npz", "--out=ours"], folder)
                theirs = seconds(release, [*design, f"{name}.npz", "--drift=0.01", "--out=theirs"], folder)
                ten = seconds(HERE, [*design, *ten_sweeps(folder / f"{name}.npz"), "--out=ours"], folder)
                print(
                    f"{name:5} {method:8} {ours:5.1f} s, {ours / theirs:.2f} of the release's; "
                    f"ten sweeps take {ten / ours:.1f} times as long",
                    flush=True,
                )
                met += [ours / theirs <= most, ten / ours <= MOST_FOR_TEN]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
