"""A simulated cavity around the compiled firmware, with its link on a loopback port.

Its time passes only when it is asked to: a tick for each message from the host, and whatever `run` adds. So a
test takes as long as its arithmetic, and a slow computer never lets the lease run out.
"""

import ctypes
import socket
import subprocess
import tempfile
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import control
import numpy as np

import cavlock

WIDTH = 0.2  # the detuning at which the dispersive error signal peaks, and the lock is lost
STRICT = ["-std=c89", "-O2", "-Wall", "-Wextra", "-pedantic", "-Wshadow", "-Werror"]
_LOOP_C = """#include "tunable.h"
static tunable_state board;
void *the_board(void) { return &board; }
void play(int steps, const double *y, double *u)
{
    for (; steps--; y += TUNABLE_INPUTS, u += TUNABLE_OUTPUTS) tunable_step(&board, y, u);
}
/* `plant` takes the states and the outputs to the next states and the next motion, which x holds in turn. */
void run(int steps, int n, const double *plant, double width, double *x, double *d, double *y, double *u)
{
    double next[256];
    int i, j;
    for (; steps--; d += TUNABLE_INPUTS, y += TUNABLE_INPUTS, u += TUNABLE_OUTPUTS) {
        const double *entry = plant;
        for (i = 0; i < TUNABLE_INPUTS; ++i) {
            d[i] += x[n + i];
            y[i] += d[i] / (1 + d[i] * d[i] / (width * width));
        }
        tunable_step(&board, y, u);
        for (i = 0; i < n + TUNABLE_INPUTS; ++i) {
            for (next[i] = 0, j = 0; j < n; ++j) next[i] += *entry++ * x[j];
            for (j = 0; j < TUNABLE_OUTPUTS; ++j) next[i] += *entry++ * u[j];
        }
        for (i = 0; i < n + TUNABLE_INPUTS; ++i) x[i] = next[i];
    }
}
"""


def piezo(modes=((2500, 0.02, 0.6), (6000, 0.02, 0.4)), shift=1.0):
    """Modes of (Hz, damping, share) behind an amplifier. `shift` moves them, and not their states."""
    parts = [
        control.ss(w * np.array([[0, 1], [-1, -2 * damping]]), [[0], [w]], [[share, 0]], 0)
        for hz, damping, share in modes
        for w in [2 * np.pi * hz * shift]
    ]
    return control.ss(-2 * np.pi * 8e3, 2 * np.pi * 8e3, 1, 0) * sum(parts[1:], parts[0])


def room_noise(hz):
    """The density of the detuning with no lock."""
    return np.hypot(1e-2 / np.hypot(1, hz), np.abs(3e-5 / (1 - (hz / 150) ** 2 + 0.1j * hz / 150)))


def lab_tables(actuators=("piezo",)):
    """The tables of a study that locks such a lab with a weak integrator on its first actuator."""
    return {
        "format": 1,
        "device": {
            "method": "link",
            "address": "socket://127.0.0.1:1",
            "sensors": ["error"],
            "actuators": list(actuators),
        },
        "signals": {"error": {"range": 1, "linear_range": WIDTH / 3}}
        | {each: {"range": 10} for each in actuators},
        "existing": {"pi": {"proportional": 0, "integral": [[30]] + [[0]] * (len(actuators) - 1)}},
        "synthesize": {"method": "quietest"},
        "discretize": {"method": "tustin", "sample_rate_hz": 5e4},
    }


def write_files(files, folder):
    for name, text in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(text, encoding="ascii")
    return Path(folder)


def pointers(*arrays):
    return [each.ctypes.data_as(ctypes.c_void_p) for each in arrays]


class Firmware:
    """The C files in a folder, compiled and loaded. Each folder can be loaded once."""

    def __init__(self, folder):
        built = Path(folder, "lab.so")
        command = ["gcc", *STRICT, "-shared", "-fPIC", f"-I{folder}", *Path(folder).glob("*.c"), "-xc", "-"]
        subprocess.run([*command, "-o", built], input=_LOOP_C, text=True, check=True)
        self.library = ctypes.CDLL(str(built))
        self.library.the_board.restype = ctypes.c_void_p
        self.state = ctypes.c_void_p(self.library.the_board())
        self.reset()

    def reset(self):
        self.library.tunable_reset(self.state)

    def play(self, y, actuators=1):
        """Return the outputs for these inputs, with no plant."""
        y, u = np.array(y, float, order="C"), np.empty((len(y), actuators))
        self.library.play(len(y), *pointers(y, u))
        return u

    def receive(self, content):
        self.library.tunable_receive(self.state, content, len(content))

    def transmit(self):
        buffer = ctypes.create_string_buffer(8192)
        count = self.library.tunable_transmit(self.state, buffer, len(buffer))
        return buffer.raw[:count]


class Port:
    """A loopback server for the while of a `with`. `answer` turns the bytes that came into those to send."""

    def __init__(self, answer):
        self._answer, self._server, self._client = answer, socket.create_server(("127.0.0.1", 0)), None
        self.address = f"socket://127.0.0.1:{self._server.getsockname()[1]}"
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        with suppress(OSError):
            self._server.shutdown(socket.SHUT_RDWR)
        self.cut()
        self._thread.join(10)
        self._server.close()

    def cut(self):
        """Break the present connection."""
        with suppress(OSError, AttributeError):
            self._client.shutdown(socket.SHUT_RDWR)

    def _serve(self):
        with suppress(OSError):
            while True:
                self._client = self._server.accept()[0]
                with self._client as client, suppress(OSError):
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    while content := client.recv(2**16):
                        client.sendall(self._answer(content))


class TunableLab(Port):
    """The firmware in `folder` on a continuous, strictly proper plant, with one sample of delay.

    `peak` is the largest detuning so far, so the lock has held while that is under WIDTH. `damage` may be set
    to a function through which the bytes pass, either way, and `history` to a list that gathers the outputs.
    """

    def __init__(
        self,
        folder,
        plant,
        rate_hz,
        *,
        density=room_noise,
        sensor_noise=1e-6,
        width=WIDTH,
        tick_s=0.02,
    ):
        super().__init__(self._exchange)
        self.firmware, self.rate_hz, self.tick_s = Firmware(folder), rate_hz, tick_s
        self._random, self._lock, self.damage = np.random.default_rng(0), threading.RLock(), bytes
        self.change(plant)
        count, root = self.sampled.noutputs, np.sqrt(rate_hz / 2)
        white = np.fft.rfft(self._random.normal(size=(count, 2**19)))
        self._pushed = np.fft.irfft(white * density(np.fft.rfftfreq(2**19, 1 / rate_hz)) * root).T
        self._noise, self._x = sensor_noise * root, np.zeros(self.sampled.nstates + count)
        self.width, self.offset = width, 0.0
        self.restart()

    @classmethod
    def of_study(cls, folder):
        """Write a study's firmware in `folder`, and return its lab. `study` has the lab's address."""
        study = cavlock.Study.model_validate(lab_tables())
        cavlock.firmware(study, folder)
        lab = cls(folder, piezo(), study.discretize.sample_rate_hz)
        lab.study = study.updated(device={"address": lab.address})
        return lab

    def restart(self):
        """Reset the board, and put the lab back as it began."""
        with self._lock:
            self.firmware.reset()
            self._x[:], self.samples, self.peak, self.history = 0, 0, 0.0, None
            self._random = np.random.default_rng(1)

    def change(self, plant):
        """Put another plant of the same order in place. `sampled` is what the controller sees of it."""
        held, count = control.c2d(plant, 1 / self.rate_hz), plant.ninputs
        delay = control.ss(np.zeros((count, count)), np.eye(count), np.eye(count), 0 * np.eye(count), held.dt)
        with self._lock:
            self.sampled = held * delay
            step = np.hstack([self.sampled.A, self.sampled.B])
            self._plant = np.vstack([step, self.sampled.C @ step])

    def run(self, seconds, push=0.0):
        """Let time pass, with a further detuning. It returns the detuning and the outputs, by sample."""
        steps = round(seconds * self.rate_hz)
        with self._lock:
            pushed = self._pushed.take(self.samples + np.arange(steps), 0, mode="wrap")
            d = np.ascontiguousarray(pushed + self.offset + push)
            y, u = self._noise * self._random.normal(size=d.shape), np.empty((steps, self.sampled.ninputs))
            sizes, width = (steps, self.sampled.nstates), ctypes.c_double(self.width)
            self.firmware.library.run(*sizes, *pointers(self._plant), width, *pointers(self._x, d, y, u))
            self.samples, self.peak = self.samples + steps, np.abs(d).max(initial=self.peak)
            if self.history is not None:
                self.history.append(u)
        return d, u

    def true_rms(self, seconds=1.0):
        return float(np.sqrt(np.mean(self.run(seconds)[0] ** 2)))

    def _exchange(self, content):
        with self._lock:
            self.firmware.receive(self.damage(content))
            self.run(self.tick_s)
            return self.damage(self.firmware.transmit())


@contextmanager
def behind_firmware(rig):
    """The conformance suite's rig, for the link."""
    with tempfile.TemporaryDirectory() as folder:
        write_files(cavlock.create("backend", "c").firmware(rig.existing, 16).value.files, folder)
        rate_hz = 1 / rig.existing.dt
        noise = rig.noise / np.sqrt(rate_hz / 2)
        options = {"density": np.zeros_like, "sensor_noise": noise, "width": np.inf, "tick_s": 2048 / rate_hz}
        with TunableLab(folder, rig.plant, rate_hz, **options) as lab:
            lab.offset = rig.offset
            lab.run(2**14 / rate_hz)
            yield {"address": lab.address}
