"""What each sensor and actuator buys on a simulated bench, and a design from simulated measurements."""

import argparse
import shutil
import sys
from pathlib import Path

from measure import measure

import cavlock

HERE = Path(__file__).parent
ADDED = [
    "second_homodyne",
    "accelerometer",
    "capacitive_sensor",
    "interferometer",
    "laser_piezo",
    "phase_modulator",
]
EFFORT_FOR_EACH_ROW = 0.1


def design(file, out):
    """Return a study's result, or stop with the reasons why it failed."""
    result = cavlock.run(file, out / file.stem)
    return result if result.passed else sys.exit("\n".join(result.failures))


def additions(name, out, **tables):
    """Print what each signal buys."""
    study = cavlock.Study.load(HERE / f"{name}.toml").updated(**tables)
    found = cavlock.compare_signals(study, out / f"{name}_signals", add=ADDED, effort=EFFORT_FOR_EACH_ROW)
    print(f"\n| {name}.toml | Residual (Hz) | Floor (Hz) |\n|---|---|---|")
    for row in found.rows:
        print(f"| {row['label']} | {row['residual_rms']:,.0f} | {row['floor_rms']:,.0f} |")


def on_the_bench(name, controller, bench):
    """Print a controller's figures on the true bench."""
    figures = cavlock.verify(controller, model=bench.plant)
    if not figures["stable"]:
        sys.exit(f"{name}: unstable on the bench.")
    residual = cavlock.noise_budget(controller, bench).errors["detuning"].rms
    margins = "{peak_sensitivity:.2f} | {gain_margin_db:.1f} | {disk_margin:.2f}".format(**figures)
    print(f"| `{name}.toml` | {controller.order} | {residual:,.0f} | {margins} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "out", nargs="?", type=Path, default="out/mimo_lock", help="the folder for the results"
    )
    out = parser.parse_args().out

    print("| Study | Order | Residual (Hz) | Peak S | Gain margin (dB) | Disk margin |\n" + "|---" * 6 + "|")
    benches = {}
    for name in ("lqg_single_loop", "single_loop", "lqg", "study"):
        result = design(HERE / f"{name}.toml", out)
        benches[name] = result.bench
        on_the_bench(name, result.discrete, result.bench)

    measure(out / "measured")
    identified = design(Path(shutil.copy(HERE / "identified.toml", out / "measured")), out)
    on_the_bench("identified", identified.discrete, benches["study"])

    # The search is local, so the longer one above gives each row one more start.
    additions("study", out, existing={"file": out / "study" / "result.json"})
    additions("light_filter", out)
