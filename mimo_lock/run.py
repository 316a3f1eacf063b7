"""What each sensor and actuator buys on a simulated bench, and a design from a simulated measurement."""

import argparse
import sys
from pathlib import Path

import numpy as np

import cavlock

HERE = Path(__file__).parent
LEAST_DISK_MARGIN = 0.6
SENSORS = ["second_homodyne", "accelerometer", "capacitive_sensor", "interferometer"]
ACTUATORS = ["laser_piezo", "phase_modulator"]
HEADER = """
| Design | Residual (Hz) | Over the limit | Peak S | Gain margin (dB) | Phase margin (deg) | Disk margin |
|---|---|---|---|---|---|---|"""


def design(study, plant, **added_noises):
    """Return the study's full-order discrete controller for this plant, with only these added noises."""
    keys = {key: value for key, value in study.synthesize.model_extra.items() if not key.endswith("_noise")}
    present = [actuator.name for actuator in plant.actuators]
    returning = {name: hz for name, hz in keys.pop("return_to_zero_hz", {}).items() if name in present}
    lqg = cavlock.create("synthesizer", "integral-lqg", **keys, **added_noises, return_to_zero_hz=returning)
    timing = cavlock.Timing(sample_rate_hz=study.discretize.sample_rate_hz, delay_s=study.discretize.delay_s)
    controller = lqg.synthesize(cavlock.Problem(plant, timing)).value
    return cavlock.create("discretizer", "tustin").discretize(controller, timing).value


def is_robust(study, figures):
    """Say whether a loop has the margins that every row must have."""
    return (
        figures["stable"]
        and figures["peak_sensitivity"] <= study.require.peak_sensitivity
        and figures["gain_margin_db"] >= study.require.gain_margin_db
        and figures["disk_margin"] >= LEAST_DISK_MARGIN
    )


def robust_designs(study, plant, **sensor_noise):
    """Bisect for the least noise to add to the homodyne. Yield each residual and design with the margins."""
    low, high = 1e-4, 2e-2
    process_noise = study.synthesize.model_extra["process_noise"]
    for _ in range(8):
        noise = sensor_noise["homodyne"] = (low * high) ** 0.5
        controller = design(study, plant, process_noise=process_noise, sensor_noise=sensor_noise)
        figures = cavlock.verify(controller, model=plant)
        if is_robust(study, figures):
            high = noise
            yield figures["residual_rms_hz"], controller
        else:
            low = noise


def best_design(study, plant):
    """Return the design with the least residual among those found with the margins."""
    found = list(robust_designs(study, plant))
    if any(sensor.name == "accelerometer" for sensor in plant.sensors):
        # It closes a second loop around the mirror, which may need a margin of its own.
        found += robust_designs(study, plant, accelerometer=2e-4)
    if not found:
        sys.exit(f"No design for {plant} has the margins.")
    return min(found, key=lambda each: each[0])[1]


def additions(single, full):
    """Yield a label, a bench and the plant that the controller may use, with one more signal each time."""
    yield "Single loop", single.bench, single.model
    sensors, actuators = ["homodyne"], ["mirror_piezo"]
    yield "+ beam splitter", full.bench, full.model.select(sensors=sensors, actuators=actuators)
    for name in SENSORS + ACTUATORS:
        (sensors if name in SENSORS else actuators).append(name)
        yield (
            f"+ {name.replace('_', ' ')}",
            full.bench,
            full.model.select(sensors=sensors, actuators=actuators),
        )
    light = {"homodyne": {"filter": full.study.bench["second_homodyne"]["filter"]}}
    other = cavlock.Bench(full.study.updated(bench=light).bench)
    yield "All, with a light filter (another bench)", other, other.plant


def measurement(plant, seed=0):
    """Simulate a sweep of each actuator, with 1% of noise over a floor 80 dB below each sensor's peak."""
    plant = plant.select(sensors=["homodyne", "accelerometer", "capacitive_sensor"])
    hz = np.geomspace(10, 25e3, 600)
    exact = plant.response(hz)
    std = np.hypot(0.01 * np.abs(exact), 1e-4 * np.abs(exact).max(axis=(0, 2), keepdims=True))
    error = np.random.default_rng(seed).normal(size=(*std.shape, 2)) @ [1, 1j] / np.sqrt(2)
    inputs, outputs = ([signal.name for signal in side] for side in (plant.actuators, plant.sensors))
    return cavlock.Response(hz, exact + std * error, std=std, inputs=inputs, outputs=outputs)


def row(label, controller, bench):
    """Print a controller's figures on the true bench."""
    sensors, actuators = ([each.name for each in side] for side in (controller.sensors, controller.actuators))
    figures = cavlock.verify(controller, model=bench.plant.select(sensors=sensors, actuators=actuators))
    if not figures["stable"]:
        sys.exit(f"{label}: unstable on the bench.")
    error = cavlock.noise_budget(controller, bench).errors["detuning"]
    margins = "{peak_sensitivity:.2f} | {gain_margin_db:.1f} | {phase_margin_deg:.0f} | {disk_margin:.2f}"
    print(f"| {label} | {error.rms:.0f} | {error.rms / error.limit_rms:,.0f} | {margins.format(**figures)} |")


def passed(result):
    """Return the result, or stop with the reasons why it failed."""
    return result if result.passed else sys.exit("\n".join(result.failures))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "out", nargs="?", type=Path, default="out/mimo_lock", help="the folder for the results"
    )
    out = parser.parse_args().out

    single = passed(cavlock.run(HERE / "lqg_single_loop.toml", out / "single_loop"))
    full = passed(cavlock.run(HERE / "lqg.toml", out / "study"))
    study = full.study
    print(HEADER)
    for label, bench, plant in additions(single, full):
        row(label, best_design(study, plant), bench)

    fitted = passed(cavlock.run(HERE / "identified.toml", out / "identified", plant=measurement(full.model)))
    print(HEADER)
    row(f"`single_loop.toml`, order {single.discrete.order}", single.discrete, single.bench)
    row(f"`study.toml`, order {full.discrete.order}", full.discrete, full.bench)
    row(f"`identified.toml`, order {fitted.discrete.order}", fitted.discrete, full.bench)
