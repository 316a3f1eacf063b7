"""A simulated cavity on the simulated Red Pitaya, and a whole `tune` through PyRPL's own client.

As a program, it takes a folder, the place of PyRPL's packages, and "load" or "tune". Only PyRPL's SSH shell
is replaced. Its client talks to a server on loopback, and its modules set up the lab's lock and read it back.
"""

import json
import os
import socket
import struct
import sys
import threading
from contextlib import suppress
from pathlib import Path
from unittest.mock import MagicMock, patch

import control
import numpy as np

import cavlock
from support.red_pitaya import RedPitaya

RATE, LINEAR_V, WORKING_V = 125e6 / 512, 0.05, -0.3
P, UNITY_HZ = -(2.0**-8), -8.0
s = control.tf("s")
_MODE, _CAVITY, _RUMBLE = 2 * np.pi * np.array([8e3, 40e3, 100])
PLANT = 5 * _MODE**2 / (s**2 + 0.04 * _MODE * s + _MODE**2) * _CAVITY / (s + _CAVITY)


def open_lab(**options):
    """The lock cancels an offset of 30 linear ranges, so a lost integrator would show at once."""
    plant, rumble = control.ss(PLANT), control.ss(4e-4 * _RUMBLE / (s + _RUMBLE))
    both = control.append(plant, rumble)
    return RedPitaya(control.ss(both.A, both.B, both.C.sum(axis=0), 0), offset=1.5, noise=2e-4, **options)


def study(hostname, **tables):
    return cavlock.Study.model_validate(
        {
            "format": 1,
            "device": {"method": "pyrpl", "hostname": hostname, "sensors": ["pdh"], "actuators": ["piezo"]},
            "signals": {
                "pdh": {"unit": "V", "range": 1, "linear_range": LINEAR_V},
                "piezo": {"unit": "V", "range": 1},
            },
            "existing": {"pi": {"proportional": -P, "integral": -2 * np.pi * UNITY_HZ}},
            "synthesize": {"method": "quietest"},
            "discretize": {"sample_rate_hz": RATE},
        }
    ).updated(**tables)


def serve(listener, board):
    """PyRPL's protocol: a letter, a count and an address, which the reply repeats."""
    while True:
        line, _ = listener.accept()
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with line, suppress(OSError):
            while (header := line.recv(8, socket.MSG_WAITALL))[:1] in (b"r", b"w"):
                letter, count, address = struct.unpack("<cxHI", header)
                if letter == b"r":
                    line.sendall(header + board.reads(address, count).tobytes())
                else:
                    board.writes(address, np.frombuffer(line.recv(4 * count, socket.MSG_WAITALL), np.uint32))
                    line.sendall(header)


def main(folder, packages, work):
    board, listener = open_lab(), socket.create_server(("127.0.0.1", 0))
    threading.Thread(target=serve, args=(listener, board), daemon=True).start()
    os.environ.update(REDPITAYA_PORT=str(listener.getsockname()[1]), REDPITAYA_DELAY="0")
    sys.path.append(packages)
    import pyrpl

    shell = pyrpl.redpitaya.SshShell = MagicMock()
    shell().ask.return_value = "2.00\nNo such file or directory"

    def as_the_lab(act):
        lab = pyrpl.RedPitaya(hostname="127.0.0.1", reloadfpga=False)
        found = act(lab)
        lab.client.close()
        return found

    def lock(lab):
        lab.pid1.setup(
            input="in1", p=P, i=UNITY_HZ, inputfilter=[2e4], min_voltage=-0.5, output_direct="out1"
        )
        return lab.pid1.inputfilter[0]

    def choice(part, name):
        """Reading the attribute itself would write its default to the board."""
        register = getattr(type(part), name)
        return {code: text for text, code in register.options(part).items()}[part._read(register.address)]

    def look(lab):
        inputs = [(lab.pid0, "input"), (lab.iir, "input"), (lab.scope, "input1"), (lab.scope, "input2")]
        return {
            "outputs": [choice(each, "output_direct") for each in (lab.pid0, lab.pid1, lab.iir, lab.asg1)],
            "inputs": [choice(*each) for each in inputs],
            "iir": [lab.iir.on, lab.iir.loops],
            "lab": [lab.pid1.paused, choice(lab.pid1, "pause_gains")],
            "lowest_v": lab.pid0.min_voltage + lab.pid1.ival,
        }

    found = {"filter_hz": as_the_lab(lock)}
    board.run(0.3)
    board.watch()
    board.packets.clear()
    shell().ask.reset_mock()
    pyrpl.redpitaya.defaultparameters["reloadfpga"] = True  # as in a user's own settings
    found |= globals()[work](board, Path(folder))
    found["commands"] = [call.args[0] for call in shell().ask.call_args_list if call.args]
    print(json.dumps(found | {"peak_v": board.watch()[0], "seen": as_the_lab(look)}))


def interrupted(line, *arguments):
    """Ctrl-C while the host waits for a reply. The server's thread goes on."""
    if threading.current_thread() is threading.main_thread():
        raise KeyboardInterrupt
    return socket.SocketType.recv(line, *arguments)


def load(board, _):
    connection = cavlock.create("device", "pyrpl", hostname="127.0.0.1").connect(existing())
    found = {"written": list(board.packets), "pid": abs(connection.running().realized.response(2e4).item())}
    connection.load(design(1.5e3))
    with patch.object(socket.socket, "recv", interrupted), suppress(KeyboardInterrupt):
        connection.record(256, 1)  # its reply is left on the line
    wave = 4e-3 * np.cos(2 * np.pi * np.arange(4096) / 128)
    y, u = np.fft.rfft(connection.respond(0, wave, 1, 4), axis=0)[32]
    connection.confirm()
    connection.close()
    return found | {"plant_error": abs(y / u / PLANT(2j * np.pi * RATE / 128) - 1)}


def tune(board, folder):
    before = true_rms(board)
    result = cavlock.tune(
        study("127.0.0.1", device={"record_s": 1.0}, require={"max_order": 6}), folder / "out"
    )
    return {"failures": result.failures, "before": before, "after": true_rms(board)}


def true_rms(board):
    return float(np.std([board.run(1e-3) or board.state.signal[10] for _ in range(2000)]) / 2**13)


def existing():
    pi = cavlock.numerics.bilinear(control.ss(-P - 2 * np.pi * UNITY_HZ / s), 1 / RATE)
    sensor, actuator = cavlock.Signal("pdh", "V", 1, LINEAR_V), cavlock.Signal("piezo", "V", 1)
    return cavlock.Controller(pi, sensors=[sensor], actuators=[actuator])


def controller(unity_hz, notch=True):
    """An integrator with a notch. Without the notch, the resonance makes it unstable above 320 Hz."""
    shape = (s**2 + 0.04 * _MODE * s + _MODE**2) / (s**2 + 1.4 * _MODE * s + _MODE**2) if notch else 1
    integrator = cavlock.numerics.bilinear(control.ss(2 * np.pi * unity_hz / 5 / s), 1 / RATE)
    rest = control.ss(control.c2d(shape, 1 / RATE, "matched")) if notch else 1
    return existing().with_system(integrator * rest)


def design(unity_hz, notch=True):
    return cavlock.create("backend", "pyrpl").export(controller(unity_hz, notch)).value


if __name__ == "__main__":
    main(*sys.argv[1:])
