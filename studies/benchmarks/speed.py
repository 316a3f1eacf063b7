"""Time `cavlock design` beside another checkout of cavlock, each as a new process.

CAVLOCK_DATA names the folder of public measurements. Exits with 1 if a design takes over 0.4 of the other's
time, or if compiling takes over 20 s.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from design import targets

HERE = Path(__file__).resolve().parents[2]
MOST_RATIO, MOST_COMPILING_S = 0.4, 20
LOAD = "from cavlock.search import kernels; kernels.response"
OPTIONS = {"sample_rate_hz": "sample-rate", "delay_s": "delay"}
OPTIONS |= {"gain_margin_db": "gain-margin", "phase_margin_deg": "phase-margin"}


def seconds(checkout: Path, arguments: list[str], cache: Path) -> float:
    """Return the wall time of Python with a checkout's cavlock."""
    roots = os.pathsep.join(str(checkout / root) for root in ("core", "plugins"))
    variables = os.environ | {"PYTHONPATH": roots, "NUMBA_CACHE_DIR": str(cache)}
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=variables, check=True, capture_output=True)
    return time.perf_counter() - start


def commands(data: Path, sweeps: list[list[str]], scratch: Path) -> dict[str, list[str]]:
    """Return the arguments of each design."""
    found = {Path(file).stem: [file, "--sample-rate", rate] for file, rate in sweeps}
    for name, target in targets(data, scratch).items():
        given = target.specification.items()
        options = [f"--{OPTIONS.get(key, key.replace('_', '-'))}={value}" for key, value in given]
        found[name] = [str(target.plant), *options]
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder of the other checkout")
    parser.add_argument("--also", nargs=2, action="append", default=[], metavar=("SWEEP", "SAMPLE_RATE"))
    parser.add_argument("--out", type=Path, help="keep the results here")
    arguments = parser.parse_args()
    data = Path(os.environ.get("CAVLOCK_DATA", ""))
    if not all((data / name).is_dir() for name in ("mirror", "cavity")):
        parser.error("set CAVLOCK_DATA to the folder that holds mirror/ and cavity/")
    if not (arguments.other / "core" / "cavlock").is_dir():
        parser.error(f"{arguments.other} is not a checkout of cavlock")

    with tempfile.TemporaryDirectory() as folder:
        cache, ratios = Path(folder, "cache"), []
        first, later = (seconds(HERE, ["-c", LOAD], cache) for _ in range(2))
        print(f"Compiling, once: {first - later:.1f} s", flush=True)
        for name, command in commands(data, arguments.also, Path(folder)).items():
            times, told = [], []
            for label, checkout in (("this", HERE), ("other", arguments.other.resolve())):
                out = (arguments.out or Path(folder)) / f"{name}-{label}"
                times.append(seconds(checkout, ["-m", "cavlock", "design", *command, f"--out={out}"], cache))
                hz = json.loads((out / "result.json").read_text())["figures"]["lock_bandwidth_hz"]
                told.append(f"{label} {times[-1]:5.1f} s for {hz:6.0f} Hz")
            ratios.append(times[0] / times[1])
            print(f"{name:12} {';  '.join(told)};  ratio {ratios[-1]:.2f}", flush=True)
    return int(max(ratios) > MOST_RATIO or first - later > MOST_COMPILING_S)


if __name__ == "__main__":
    sys.exit(main())
