"""A simulated Red Pitaya: PyRPL's registers, and the loop that they make around a plant, in simulated time.

It follows the facts of the gateware's Verilog, and uses no code of cavlock's. One step is 64 clock cycles,
so the modules have no delay of their own. Each packet takes a round trip, and its words land a step apart.
"""

# ruff: noqa: NPY002  (these are numba's own random numbers, which cost nothing to pass in)

import sys
from collections import defaultdict
from contextlib import contextmanager
from types import SimpleNamespace
from unittest.mock import patch

import numba
import numpy as np
from scipy.signal import cont2discrete

STEP, CLOCK_HZ, FULL, POINTS = 64, 125e6, 2**13, 2**14
SCOPE, ASG, DSP = 0x40100000, 0x40200000, 0x40300000
IIR, IN1, OUT1, OFF = 4, 10, 12, 15
HOSTNAME = "simulated.invalid"

_PID_REGISTERS = {0x104: ("setpoint", 14), 0x108: ("p", 24), 0x10C: ("i", 24), 0x124: ("low", 14)}
_PID_REGISTERS |= {0x128: ("high", 14), 0x12C: ("mode", 32), 0x120: ("filter", 33)}
_WHOLE = {
    "": "now sync loops on tick iir decimation average armed after place filled stamp peak lowest highest"
}
_WHOLE |= {3: "setpoint p i low high mode filter integral", 16: "input route signal", 14: "x1 y1 y2"}
_WHOLE |= {2: "amplitude phase step cycles playing silent sums", (14, 4): "rows", (2, POINTS): "table buffer"}
_STATE = np.dtype(
    [(name, np.int64, shape or ()) for shape, names in _WHOLE.items() for name in names.split()]
    + [("offset", float), ("drift", float), ("noise", float), ("lowpass", float, (3, 4))]
)


def signed(word, bits):
    return (word + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)


@numba.njit
def _clip(value, bits):
    return min(max(value, -(1 << bits - 1)), (1 << bits - 1) - 1)


@numba.njit
def _pid(s, k):
    value = s.signal[s.input[k]]
    for stage in range(4 if s.filter[k] else 0):
        code = s.filter[k] >> 8 * stage
        if code & 0x80:
            s.lowpass[k, stage] += (value - s.lowpass[k, stage]) * -np.expm1(
                -STEP * 2.0 ** ((code & 31) - 24)
            )
            value = round(s.lowpass[k, stage])
    error, paused = value - s.setpoint[k], 0 if s.sync >> k & 1 else s.mode[k]
    if not paused & 1:
        s.integral[k] = _clip(s.integral[k] + STEP * error * s.i[k], 48)
    total = (s.integral[k] >> 32) + (0 if paused & 2 else error * s.p[k] >> 12)
    s.signal[k] = s.high[k] if total >= s.high[k] else max(total, s.low[k])


@numba.njit
def _iir(s):
    x, total = s.signal[s.input[IIR]] << 17, 0
    for k in range(14):
        y = 0
        for place, value in enumerate((x, s.x1[k], s.y1[k], s.y2[k])):
            y += _clip(s.rows[k, place] * value + 2**28 >> 29, 32)
        s.x1[k], s.y2[k], s.y1[k] = x, s.y1[k], _clip(y, 32)
        total += s.y1[k]
    s.signal[IIR] = _clip(total >> 17, 14)


@numba.njit
def _run(state, a, b, c, x, steps, seed):
    s, new = state[0], np.empty_like(x)
    if seed >= 0:
        np.random.seed(seed)
    y = (c * x).sum()
    for _ in range(steps):
        s.offset += s.drift * STEP / CLOCK_HZ
        added = s.offset + s.noise * np.random.randn()
        s.signal[IN1] = _clip(round((y + added) * FULL), 14)
        s.peak = max(s.peak, abs(round((y + s.offset) * FULL)))
        if s.on and s.tick <= 0:
            _iir(s)
            s.tick = s.loops
        s.tick -= STEP
        for k in range(3):
            _pid(s, k)
        for k in range(2):
            s.signal[8 + k] = 0 if s.silent[k] else s.table[k, s.phase[k] >> 16] * s.amplitude[k] >> 13
            s.phase[k] += s.playing[k] * s.step[k] * STEP
            if s.phase[k] >= 2**30:
                s.phase[k] -= 2**30
                s.cycles[k] -= 1
                s.playing[k] = s.cycles[k] != 0
        u = 0
        for k in range(10):
            u += s.signal[k] * (s.route[k] & 1)
        s.signal[OUT1] = u = _clip(u, 14)
        s.lowest, s.highest = min(s.lowest, u), max(s.highest, u)
        push, before, y = np.random.randn(), y, 0.0
        for row in range(len(x)):
            new[row] = b[row, 0] * u / FULL + b[row, 1] * push
            for column in range(len(x)):
                new[row] += a[row, column] * x[column]
        for row in range(len(x)):
            x[row] = new[row]
            y += c[row] * x[row]
        s.now += STEP
        if s.armed:
            s.signal[IN1] = _clip(round(((before + y) / 2 + added) * FULL), 14)  # over the step, as u is
            s.filled += STEP
            for k in range(2):
                s.sums[k] += STEP * s.signal[s.input[8 + k]]
            for _ in range(s.filled // s.decimation):  # more than once if the scope is faster than the steps
                for k in range(2):
                    s.buffer[k, s.place] = s.sums[k] // s.filled if s.average else s.signal[s.input[8 + k]]
                s.place, s.after = (s.place + 1) % POINTS, s.after - 1
            if s.filled >= s.decimation:
                s.filled = s.sums[0] = s.sums[1] = 0
                s.armed = s.after != 0


class RedPitaya:
    """The board, with the `reads` and `writes` of PyRPL's clients. The plant takes out1 to in1.

    Its second input, if it has one, is white noise of density 1 per root hertz.
    """

    def __init__(self, plant, *, offset=0.0, noise=0.0, latency_s=5e-4):
        b = np.c_[plant.B, np.zeros(plant.nstates)][:, :2] * [1, (CLOCK_HZ / STEP / 2) ** 0.5]
        a, b, *_ = cont2discrete((plant.A, b, plant.C, np.zeros((1, 2))), STEP / CLOCK_HZ)
        self._plant = *map(np.ascontiguousarray, (a, b, plant.C[0])), np.zeros(len(a))
        self._array = np.zeros(1, _STATE).view(np.recarray)
        self.state = s = self._array[0]
        self._array = self._array.view(np.ndarray)
        s.offset, s.noise, s.sync, s.decimation = offset, noise, 0xFF, 1
        s.low, s.high, s.mode, s.input = -FULL, FULL - 1, 7, [IN1] * 10 + [OFF] * 6
        self.memory = defaultdict(int, {DSP + 0x40200: 32, DSP + 0x40204: 29, DSP + 0x40208: 14})
        for k in range(3):  # each PID's filter stages, their shift's bits and their least bandwidth
            self.memory.update({DSP + 0x10000 * k + 0x220 + 4 * n: word for n, word in enumerate([4, 5, 10])})
        self.latency_s, self.packets, self.after_packet = latency_s, [], lambda: None
        _run(self._array, *self._plant, 0, 1)

    def run(self, seconds):
        _run(self._array, *self._plant, max(round(seconds * CLOCK_HZ / STEP), 1), -1)

    def watch(self):
        """Return the greatest true error, and the least and greatest output, since the last call."""
        s = self.state
        seen = s.peak / FULL, s.lowest / FULL, s.highest / FULL
        s.peak, s.lowest, s.highest = 0, FULL, -FULL
        return seen

    def lock(self, p, unity_hz, pid=0, settle_s=0.2):
        """Close the loop as a lab would, with PyRPL's p and i."""
        base = DSP + 0x10000 * pid
        self.writes(base + 0x108, [round(p * 2**12), round(2 * np.pi * unity_hz / CLOCK_HZ * 2**32)])
        self.writes(base, [IN1, 1])
        self.run(settle_s)
        self.watch()
        self.packets.clear()
        return self

    def reads(self, address, count):
        self.run(self.latency_s)
        if address in (SCOPE + 0x10000, SCOPE + 0x20000):
            return (self.state.buffer[(address >> 16 & 3) - 1, :count] % 2**14).astype(np.uint32)
        return np.array([self._read(address + 4 * k) % 2**32 for k in range(count)], np.uint32)

    def writes(self, address, words):
        self.run(self.latency_s)
        self.packets.append(address)
        if address in (ASG + 0x10000, ASG + 0x20000):
            self.state.table[(address >> 16 & 3) - 1] = signed(np.array(words, int), 14)
        else:
            for k, word in enumerate(words):
                self._write(address + 4 * k, int(word) % 2**32)
                self.run(0)
        self.after_packet()
        return True

    def restart(self):
        pass

    def _read(self, address):
        s, number, register = self.state, address >> 16 & 15, address & 0xFFFF
        if address >= DSP:
            if register in (0x0, 0x4, 0x10):
                return int(s[{0x0: "input", 0x4: "route", 0x10: "signal"}[register]][number]) % 2**14
            if register == 0xC:
                return int(s["sync"])
            if number < 3 and register == 0x100:
                return int(s.integral[number] >> 32)
            if number < 3 and register in _PID_REGISTERS:
                name, bits = _PID_REGISTERS[register]
                return int(s[name][number]) % 2**bits
            return 0 if register >= 0x8000 else self.memory[address]
        match address - SCOPE:
            case 0x0:
                return int(s["armed"])
            case 0x18:
                return int(s["place"] - 1) % POINTS
            case 0x15C | 0x160:
                return int(s["now"]) >> 8 * (address - SCOPE - 0x15C)
            case 0x164 | 0x168:
                return int(s["stamp"]) >> 8 * (address - SCOPE - 0x164)
        return self.memory[address]

    def _write(self, address, word):
        s, number, register = self.state, address >> 16 & 15, address & 0xFFFF
        self.memory[address] = word
        if address < ASG:
            self._write_scope(register, word)
        elif address < DSP:
            self._write_generators(register, word)
        elif register in (0x0, 0x4):
            s["route" if register else "input"][number] = word & (3 if register else 15)
        elif register == 0xC:
            s.sync = word & 0xFF
        elif number < 3 and register == 0x100:
            s.integral[number] = signed(word, 16) << 32
        elif number < 3 and register in _PID_REGISTERS:
            name, bits = _PID_REGISTERS[register]
            s[name][number] = signed(word, bits)
        elif number == IIR and register == 0x100:
            s.loops = word % 1024
        elif number == IIR and register == 0x104:
            s.on = word & 1
            if not s.on:
                s.x1 = s.y1 = s.y2 = s.signal[IIR] = s.tick = 0
        elif number == IIR and register >= 0x8000 and not register & 4:
            s.rows.flat[(register - 0x8000) // 8] = signed(word, 32)

    def _write_scope(self, register, word):
        s = self.state
        if register == 0x0:
            if word & 2:
                s.place, s.stamp, s.armed, self.memory[SCOPE + 4] = 0, s.now, 0, 0
            if word & 1:
                s.armed, s.after, s.filled, s.sums = 1, -1, 0, 0
        elif register == 0x4 and word == 1:
            self._trigger()
        s.decimation, s.average = self.memory[SCOPE + 0x14] or 1, self.memory[SCOPE + 0x28]

    def _trigger(self):
        s = self.state
        if s.after < 0 and self.memory[SCOPE + 0x10] >= POINTS:
            s.after, s.stamp = self.memory[SCOPE + 0x10], s.now

    def _write_generators(self, register, word):
        s = self.state
        for k in range(2):
            own, bits = ASG + 0x20 * k, word >> 16 * k
            s.amplitude[k], s.step[k] = self.memory[own + 0x4] % 2**14, self.memory[own + 0x10]
            if register == 0:
                s.silent[k] = bits >> 7 & 1
                if bits & 0x40 or bits & 7 == 1:
                    if bits & 0x40 or not s.playing[k]:
                        s.phase[k] = self.memory[own + 0xC]
                    s.playing[k], s.cycles[k] = not bits & 0x40, self.memory[own + 0x18]
                    if s.playing[k] and self.memory[SCOPE + 4] == 8 + k:
                        self._trigger()


@contextmanager
def in_place_of_pyrpl(board):
    """Let `import pyrpl` give just enough to reach this board, with no network. Yield the settings."""

    class Link:
        def __init__(self, hostname, **_):
            assert hostname == HOSTNAME
            self.client = board

        def end_all(self):
            pass

    with patch.dict("os.environ"):
        sys.modules["pyrpl"] = SimpleNamespace(RedPitaya=Link)
        try:
            yield {"hostname": HOSTNAME}
        finally:
            del sys.modules["pyrpl"]


def behind_pyrpl(rig):
    """The conformance suite's `mock`: the PI of the rig's first loop runs in a PID module."""
    system, dt = rig.existing.system, rig.existing.dt
    step = (system.C @ system.B)[0, 0]
    board = RedPitaya(rig.plant[0, 0], offset=rig.offset[0], noise=rig.noise[0])
    return in_place_of_pyrpl(board.lock(step / 2 - system.D[0, 0], -step / dt / (2 * np.pi)))
