"""Time cavlock.simulate against python-control's input_output_response on the same loop.

In python-control the loop is an `interconnect` of the controller and an `nlsys` that takes the same plant
step in numpy. Both get the same random numbers. cavlock's time includes discretising the bench.

Exits with 1 if it is not 50 times as fast, or if the two runs differ.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import control
import numpy as np

import cavlock
from cavlock.simulation.stepping import make_stepper

STUDY = Path(__file__).resolve().parents[1] / "mimo_lock" / "lqg_single_loop.toml"
TARGET = 50
OUR_DURATION_S, THEIR_DURATION_S, REPEATS = 4.0, 0.1, 3


def converted(volts: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(volts / 10 * 2**15), -(2**15), 2**15 - 1) * 10 / 2**15


def control_loop(controller: cavlock.Controller, bench: cavlock.Bench) -> control.NonlinearIOSystem:
    """Return the loop from normal deviates to the sensor. Its plant takes cavlock's step, in numpy."""
    dt, signals = controller.dt, [signal.name for signal in bench._assembly.signals]
    sensor, actuator = (signals.index(side[0].name) for side in (controller.sensors, controller.actuators))
    step = make_stepper(bench._assembly, [actuator], [], 1.0, [(dt, 0)])
    linear, effect, order = step.linear[0], step.effect[0], len(step.readout) - 2
    x, s = slice(order, order + len(effect)), slice(order + len(effect), None)
    products, identity = step.products.transpose(1, 2, 0), np.eye(len(effect))

    def advance(_time, state, inputs, _parameters):
        averages_emptied = np.zeros(order - step.states)
        known = [state[: step.states], averages_emptied, converted(inputs[:1]), [1], inputs[1:]]
        result = np.concatenate(known) @ linear
        product = products @ result[s]
        return (result + np.linalg.solve(identity - product @ effect[:, x].T, product @ result[x]) @ effect)[
            :order
        ]

    def read(_time, state, _inputs, _parameters):
        return converted(state @ step.readout[:order, sensor] + step.readout[-1, sensor])

    deviates = [f"w{i}" for i in range(len(linear) - order - 2)]
    plant = control.nlsys(advance, read, inputs=["u", *deviates], outputs="y", states=order, dt=dt)
    law = control.ss(-controller.system, inputs="y", outputs="u")
    return control.interconnect([plant, law], inputs=deviates, outputs="y")


def timed(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def main() -> int:
    result = cavlock.run(cavlock.Study.load(STUDY))
    controller, bench = result.discrete, result.bench
    ours = cavlock.simulate(controller, bench, THEIR_DURATION_S)  # This also compiles the kernel.
    loop = control_loop(controller, bench)
    deviates = np.random.default_rng(0).standard_normal((len(ours.time_s), loop.ninputs)).T

    def theirs() -> np.ndarray:
        return control.input_output_response(loop, ours.time_s, deviates, squeeze=True).outputs

    difference = np.abs(theirs() - converted(ours.traces[controller.sensors[0].name])).max()
    rounds = [
        (
            timed(lambda: cavlock.simulate(controller, bench, OUR_DURATION_S)) / OUR_DURATION_S,
            timed(theirs) / THEIR_DURATION_S,
        )
        for _ in range(REPEATS)
    ]
    our_cost, their_cost = np.min(rounds, axis=0)
    print(f"control.input_output_response {their_cost:7.3f} s per simulated second")
    print(f"cavlock.simulate              {our_cost:7.3f} s per simulated second")
    print(
        f"ratio {their_cost / our_cost:.0f}, target {TARGET}; the ADC's readings differ by {difference:.2g} V"
    )
    return int(their_cost < TARGET * our_cost or not difference < 1e-3)


if __name__ == "__main__":
    sys.exit(main())
