"""What PyRPL's gateware does with its registers, from the facts of its Verilog and no code of cavlock's."""

import json
import os
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import MagicMock, patch

import numpy as np

CLOCK_S = 8e-9


def load(python, folder, jobs):
    """The board's registers after each job: a script, its arguments, and whether junk came first."""
    done = subprocess.run(
        [python, "-I", Path(__file__).with_name("pyrpl_board.py")],
        input=json.dumps(jobs),
        env=os.environ | {"QT_QPA_PLATFORM": "offscreen", "PYRPL_USER_DIR": str(folder), "HOME": str(folder)},
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def on_a_mock(script, version="0.9.9.1", board=None, **arguments):
    """Run the script with no PyRPL, and return the board."""
    board = MagicMock() if board is None else board
    board.pid0.min_voltage, board.pid0.max_voltage = -1, 1
    with patch.dict(sys.modules, pyrpl=SimpleNamespace(__version__=version)):
        runpy.run_path(script)["configure"](board, **arguments)
    return board


def registers_of(board):
    """The registers that a mock board's settings stand for."""
    rows = np.array(board.iir.coefficients)[:, [0, 1, 4, 5]] * [1, 1, -1, -1]
    return {
        "iir": {"loops": board.iir.loops},
        "pid": {"p": board.pid0.p * 2**12},
        "words": [round(value * 2**29) % 2**32 for value in rows.ravel()],
    }


def words(registers):
    """Rows of b0, b1, -a1, -a2, in counts."""
    return np.array(registers["words"], np.uint32).view(np.int32).astype(int).reshape(-1, 4)


def response(registers, hz):
    """From input to output, without the hold. Section k takes 7 + k cycles, and the PID 4."""
    back = np.exp(-2j * np.pi * hz * registers["iir"]["loops"] * CLOCK_S)
    cycle = np.exp(-2j * np.pi * hz * CLOCK_S)
    total = sum(
        (b0 + b1 * back) / (1 - c1 * back - c2 * back**2) * cycle ** (7 + k)
        for k, (b0, b1, c1, c2) in enumerate(words(registers) / 2**29)
    )
    return total * registers["pid"]["p"] / 2**12 * cycle**4


def run(registers, volts):
    """The output for these samples in the gateware's integers, and which sections clipped."""
    counts = np.round(volts * 2**13).astype(int).clip(-(2**13), 2**13 - 1)
    total, clipped = np.zeros(len(counts), int), set()

    def word(value, section):
        if not -(2**31) <= value < 2**31:
            clipped.add(section)
        return min(max(value, -(2**31)), 2**31 - 1)

    for k, row in enumerate(words(registers).tolist()):
        x1 = y1 = y2 = 0
        for n, x in enumerate((counts << 17).tolist()):
            products = (word((c * v + 2**28) >> 29, k) for c, v in zip(row, (x, x1, y1, y2), strict=True))
            x1, y1, y2 = x, word(sum(products), k), y1
            total[n] += y1
    amplified = (total >> 17).clip(-(2**13), 2**13 - 1) * registers["pid"]["p"] >> 12
    return amplified.clip(-(2**13), 2**13 - 1) / 2**13, clipped
