"""Loads exported scripts into PyRPL's simulated board, and prints its registers as JSON.

It runs under PyRPL's own interpreter. The host name _FAKE_ makes PyRPL use no network.
"""

import json
import runpy
import sys

import pyrpl

WORD_LENGTHS = {0x200: 32, 0x204: 29, 0x208: 14}


def simulated_board():
    board = pyrpl.RedPitaya(config=None, hostname="_FAKE_")
    # The simulation misreports the gateware's word lengths, so it is given the true ones.
    read, base = board.client.read_fpgamemory, board.iir._addr_base
    board.client.read_fpgamemory = lambda address: WORD_LENGTHS.get(address - base) or read(address)
    for name in ("_IIRBITS", "_IIRSHIFT", "_IIRSTAGES"):
        vars(board.iir).pop("_" + name, None)
    assert (board.iir._IIRBITS, board.iir._IIRSHIFT, board.iir._IIRSTAGES) == (32, 29, 14)
    return board


def leave_junk(board, pid):
    poles = [-300 + 4e3j * k for k in range(1, 9)]
    board.iir.setup(poles=[*poles, -50], zeros=[-20 + 5e3j, -7e3], gain=0.3, loops=900, input="asg0")
    board.iir.inputfilter, board.iir.bypass, board.iir.output_direct = 2e7, True, "both"
    pid.setup(p=3, i=70, setpoint=0.2, min_voltage=0.1, max_voltage=0.3, inputfilter=[1e7, -1e7, 0, 1e7])
    pid.setup(pause_gains="pid", paused=True, differential_mode_enabled=True, input="iq0")
    pid.ival, pid.output_direct = 0.7, "both"


def registers(board, pid):
    def read(module, **offsets):
        return {name: int(module._read(offset)) for name, offset in offsets.items()}

    shared = {"input": 0, "output": 4, "filter": 0x120}
    return {
        "iir": read(board.iir, loops=0x100, flags=0x104, **shared),
        "pid": read(pid, ival=0x100, setpoint=0x104, p=0x108, i=0x10C, low=0x124, high=0x128, **shared)
        | read(pid, flags=0x12C),
        "words": [int(word) for word in board.iir._reads(0x8000, 8 * 14)[::2]],
    }


def main():
    board, found = simulated_board(), []
    for job in json.load(sys.stdin):
        pid = getattr(board, job["arguments"].get("pid", "pid0"))
        if job["junk"]:
            leave_junk(board, pid)
        runpy.run_path(job["script"])["configure"](board, **job["arguments"])
        found.append(registers(board, pid))
    print(json.dumps(found))


if __name__ == "__main__":
    main()
