"""Hostile bytes, under the address and undefined-behaviour sanitizers."""

import random
import struct
import subprocess
import zlib
from collections import Counter
from pathlib import Path

import control
import numpy as np
import pytest
from cobs import cobs
from numpy.testing import assert_array_equal

import cavlock
from cavlock_plugins.devices.link.connection import Ask, Order, Status, words
from cavlock_plugins.devices.link.table import as_table, table_size
from cavlock_plugins.devices.link.wire import framed
from support.tunable_lab import Firmware, write_files

SANITIZERS = ["-fsanitize=address,undefined,bounds-strict,float-cast-overflow", "-fno-sanitize-recover=all"]
WHOLES = [0, 0, 1, 1, 2, 3, 4, 5, 6, 7, 63, 64, 65, 255, 256, 257, 511, 512, 513, 2**30, 2**31, 2**32 - 1]
REALS = [0.0, 0.0, 1e-3, -0.5, 1.0, 5e-324, 1e30, -1e38, 1e308, np.inf, np.nan]
BUILT_IN = cavlock.Controller(control.ss(0.99, [[1, 1]], [[1e-3], [2e-3]], np.eye(2), 1e-4))


@pytest.fixture(scope="module", params=["double", "float"])
def built(request, tmp_path_factory, require):
    require("gcc")
    backend = cavlock.create("backend", "c", output_limits=6, precision=request.param, firmware_memory_kb=32)
    made = backend.firmware(BUILT_IN, 6)
    assert made.diagnostics["samples"] == 512
    folder = write_files(made.value.files, tmp_path_factory.mktemp("fuzz"))
    sources = [*folder.glob("*.c"), Path(__file__).parent / "boards" / "fuzz.c"]
    subprocess.run(["gcc", "-O1", *SANITIZERS, f"-I{folder}", *sources, "-o", folder / "fuzz"], check=True)
    return folder / "fuzz", Firmware(folder), backend


def outputs_after(program, records):
    """Return samples x the two firmwares x actuators."""
    stream = b"".join(struct.pack("<?H", both, len(content)) + content for both, content in records)
    done = subprocess.run(
        [program], input=stream, capture_output=True, env={"ASAN_OPTIONS": "detect_leaks=0"}, check=False
    )
    assert not done.returncode, done.stderr.decode()
    return np.frombuffer(done.stdout).reshape(4 * len(records), 2, 2)


def loading(table, order, ticket):
    content = table.astype("<f8").tobytes()
    writes = [words(order, at // 8) + content[at : at + 512] for at in range(0, len(content), 512)]
    load = words(ticket, Order.LOAD, order, zlib.crc32(content))
    return b"".join([*(framed(0, Ask.WRITE_TABLE, each) for each in writes), framed(0, Ask.ORDER, load)])


def hostile_body(rng):
    wholes = words(*rng.choices(WHOLES, k=rng.choice([0, 1, 1, 2, 2, 3, 3, 9])))
    reals = np.array(rng.choices(REALS, k=rng.choice([1, 3, 64, 66, 70])), "<f8").tobytes()
    return wholes + rng.choice([b"", b"", reals, rng.randbytes(rng.choice([1, 2, 254, 512, 540]))])


def test_no_damaged_frame_and_nothing_but_an_order_disturbs_the_controller(built):
    (program, _, backend), rng = built, random.Random(0)
    law = backend.export(BUILT_IN.with_system(3 * BUILT_IN.system)).value.limiters[0]
    table = as_table(law, [1, 1], backend.precision)
    start = [(True, loading(table, 1, 1)), (True, framed(0, Ask.ORDER, words(2, Order.CONFIRM)))]
    measure = words(3, Order.MEASURE, 1, 1, 9, 1, 0, 0, zlib.crc32(b"\xff\xff")) + struct.pack("<d", 1)
    wave = framed(0, Ask.WRITE_WAVE, words(0) + b"\xff\xff")
    telling = [wave + framed(0, Ask.ORDER, measure), loading(table / 2, 1, 3)]
    noise = []
    for _ in range(4000):
        sound = rng.choice(telling)
        damaged, at = bytearray(sound), rng.randrange(sound.rindex(0, 0, -1) + 1, len(sound) - 1)
        damaged[at : at + 1] = rng.choice(
            [b"", bytes([damaged[at] ^ 1 << rng.randrange(8)]), bytes([7, damaged[at], 7])]
        )
        request = rng.choice([code for code in (*Ask, 7, 127, 128, 255) if code != Ask.ORDER])
        stale = words(rng.choice([0, 1, 2, 4]), rng.choice(list(Order))) + hostile_body(rng)
        noise += [damaged, rng.randbytes(rng.choice([1, 9, 700])), framed(1, request, hostile_body(rng))]
        noise += [framed(1, Ask.ORDER, stale), b"\xff" * rng.randrange(1200)]
    u = outputs_after(program, [*start, *((False, bytes(each)) for each in noise)])
    assert_array_equal(u[:, 0], u[:, 1])
    for sound in telling:  # undamaged, each does change the output
        u = outputs_after(program, [*start, (False, sound), (False, b"")])
        assert (u[:, 0] != u[:, 1]).any()


def test_hostile_orders_keep_within_memory_and_the_limits(built):
    """A twin without the sanitizers tells the next ticket, so that the orders get past the first check."""
    (program, twin, _), rng = built, random.Random(1)
    records, codes, ticket = [], Counter(), 1
    for _ in range(6000):
        kind, order = rng.choice(list(Order)), rng.randrange(8)
        if kind == Order.LOAD:
            table = np.array(
                rng.choices(REALS[: rng.choice([4, 6, 8, 9, 11])], k=table_size(BUILT_IN, order))
            )
            table[:4] = rng.choice([[-6, -6, 6, 6], [-6, 1, 6, 2], [-7, -6, 6, 6], [1, 1, 1, 1]])
            with np.errstate(over="ignore"):
                content = loading(table.astype(rng.choice(["f4", "f8"])), order, ticket)
        elif kind == Order.MEASURE:
            plan, wave = [4, 1, 1, 1, 0, 1], rng.randbytes(8)
            plan[rng.randrange(6)] = rng.choice(WHOLES)
            amplitude = rng.choice(REALS)
            body = words(ticket, kind, *plan, zlib.crc32(wave) if amplitude else 0) + struct.pack(
                "<d", amplitude
            )
            content = framed(0, Ask.WRITE_WAVE, words(0) + wave) + framed(0, Ask.ORDER, body)
        else:
            content = framed(0, Ask.ORDER, words(ticket, kind) + rng.choice([b"", b"", hostile_body(rng)]))
        content += framed(0, rng.choice(list(Ask)), hostile_body(rng))
        twin.receive(content + framed(0, Ask.STATUS, b""))
        twin.play(np.full((4, 2), 0.01), 2)
        replies = [cobs.decode(each) for each in twin.transmit().split(b"\0") if each]
        asked = Status(*struct.unpack("<11I", replies[-1][5:-4])).asked
        codes.update([*(reply[4] for reply in replies), *[kind] * (asked == ticket)])
        records, ticket = [*records, (False, content)], asked + 1
    assert min(codes[each] for each in (*Order, 128, 129, 130, 131, 132)) > 20
    u = outputs_after(program, records)[:, 0]
    assert np.abs(u).max() <= 6
    assert u.std() > 0.01
