"""The same session on each processor, through the real link. All but the mock have real interrupts."""

import ctypes
import os
import socket
import subprocess
import threading
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cavlock
from cavlock import CavlockError, Controller, LockDisturbedError, Signal
from support.ds1103 import MOCK
from support.tunable_lab import STRICT, Port, write_files

BOARDS, DT = Path(__file__).parent / "boards", 2e-4
BUILT_IN = Controller(
    control.ss(1, 1, 0.05, 0, DT),
    sensors=[Signal("error", range=1, linear_range=0.1)],
    actuators=[Signal("piezo", range=5)],
    delay_s=DT,
)
CORTEX_M7 = ["-mcpu=cortex-m7", "-mfloat-abi=hard", "-mfpu=fpv5-d16", "-nostartfiles"]
LAYOUT = "-Wl,--section-start=.vectors=0,-Ttext=0x400,-Tdata=0x20000000,--entry=on_reset"
UART = ["-chardev", "socket,id=link,fd=0,server=on,wait=off,nodelay=on", "-serial", "chardev:link"]
PROCESSORS = {
    "host": (["gcc", BOARDS / "posix.c"], []),
    "powerpc": (
        ["powerpc-linux-gnu-gcc", "-mcpu=750", "-static", BOARDS / "posix.c"],
        ["qemu-ppc", "-cpu", "750gx"],
    ),
    "cortex-m7": (
        ["arm-none-eabi-gcc", *CORTEX_M7, LAYOUT, BOARDS / "mps2.c"],
        ["qemu-system-arm", "-M", "mps2-an500", "-nodefaults", "-display", "none", *UART, "-kernel"],
    ),
}


def connected(address, timeout_s=60):
    return closing(cavlock.create("device", "link", address=address, timeout_s=timeout_s).connect(BUILT_IN))


def session(link):
    """Measure the plant 0.5 / (z - 0.5), load a controller, and have a wrong one thrown out."""
    backend = cavlock.create("backend", "c")
    assert_allclose(link.running().realized.response([1, 100]), BUILT_IN.response([1, 100]), rtol=1e-12)
    wave = np.fft.irfft(0.05 * np.exp(2j * np.pi * np.random.default_rng(0).random(129)))
    y, u = np.fft.rfft(link.respond(0, wave, 1, 2), axis=0)[1:-1].T
    assert_allclose(y / u, 0.5 / (np.exp(2j * np.pi * np.arange(1, 128) / 256) - 0.5), rtol=1e-3)
    system = control.ss(control.tf([0.2, -0.15, 0.05], np.poly([1, 0.3 + 0.3j, 0.3 - 0.3j]).real, DT))
    export = backend.export(BUILT_IN.with_system(system)).value
    link.load(export)
    link.confirm()
    link.load(backend.export(BUILT_IN.with_system(-BUILT_IN.system)).value)
    with pytest.raises(LockDisturbedError, match=r"'error' (left|began).*last good"):
        link.respond(0, wave, 1, 100)
    found = link.running().realized.system
    assert_array_equal(found.B, export.limiters[0].system.B)
    assert_allclose(link.record(256, 8)[-1], [0, -0.05], atol=1e-6)


@contextmanager
def board(processor, folder, require):
    compiler, emulator = PROCESSORS[processor]
    require(compiler[0], *emulator[:1])
    write_files(cavlock.create("backend", "c").firmware(BUILT_IN, 16).value.files, folder)
    subprocess.run(
        [*compiler, *STRICT, f"-I{folder}", *folder.glob("*.c"), "-o", folder / "board"], check=True
    )
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with subprocess.Popen([*emulator, folder / "board"], stdin=server) as process:
            try:
                yield server.getsockname()
            finally:
                process.kill()


@pytest.mark.parametrize("processor", PROCESSORS)
def test_a_session(processor, tmp_path, require):
    with board(processor, tmp_path, require) as (host, port), connected(f"socket://{host}:{port}") as link:
        session(link)


def test_a_session_on_a_serial_port(tmp_path, require):
    """A pseudo-terminal is the port."""

    def carry(read, write):
        with suppress(OSError):
            while content := read(4096):
                write(content)

    near, far = os.openpty()
    with board("host", tmp_path, require) as place, socket.create_connection(place) as line:
        ways = (
            (lambda size: os.read(near, size), line.sendall),
            (line.recv, lambda content: os.write(near, content)),
        )
        threads = [threading.Thread(target=carry, args=way, daemon=True) for way in ways]
        for thread in threads:
            thread.start()
        with connected(os.ttyname(far)) as link:
            session(link)
        os.close(far)
    for thread in threads:
        thread.join()
    os.close(near)


class MockBoard:
    """The RTLib program in a thread, with the same plant on ADC 17 and DAC 1. A unit of the piezo is 2 V."""

    def __init__(self, folder):
        backend = cavlock.create("backend", "ds1103", actuator_volts_per_unit=2)
        files = backend.firmware(BUILT_IN, 16).value.files
        assert "cavlock_enable" in files["ds1103/cavlock_ds1103.trc"]
        sources = write_files(files, folder).rglob("*.c")
        flags = ["-shared", "-fPIC", "-Dmain=program_main", f"-I{MOCK}", "-o", folder / "board.so"]
        subprocess.run(["gcc", *STRICT, *flags, *sources, MOCK / "board.c", "-lm"], check=True)
        self.library, self.x, self.sent = ctypes.CDLL(str(folder / "board.so")), 0.0, b""
        self.adc, self.dac = (
            self.variable(ctypes.c_double * 21, f"mock_{each}_volts") for each in ("adc", "dac")
        )
        self.go, self.done, self.is_on = threading.Semaphore(0), threading.Semaphore(0), True
        self.thread = threading.Thread(
            target=self.library.mock_boot, args=[ctypes.CFUNCTYPE(ctypes.c_int)(self.between)]
        )
        self.thread.start()
        self.done.acquire()

    def variable(self, kind, name):
        return kind.in_dll(self.library, name)

    def between(self):
        """Take what a pass of the main loop sent, and wait for the test once the port is quiet."""
        count, taken, given = (
            self.variable(ctypes.c_uint, f"mock_{each}")
            for each in ("sent_count", "received_next", "received_count")
        )
        self.sent += self.variable(ctypes.c_char * 48, "mock_sent").raw[: count.value]
        if not count.value and taken.value == given.value:
            self.done.release()
            self.go.acquire()
        count.value = 0
        return self.is_on

    def answer(self, content):
        self.variable(ctypes.c_char * 4096, "mock_received").raw = content
        self.variable(ctypes.c_uint, "mock_received_count").value = len(content)
        self.variable(ctypes.c_uint, "mock_received_next").value, self.sent = 0, b""
        self.go.release()
        self.done.acquire()
        for _ in range(200):
            self.adc[17] = self.x + 0.05
            self.library.mock_tick()
            self.x = 0.5 * self.x + 0.5 * self.dac[1] / 2
        return self.sent

    def enable(self, value):
        self.variable(ctypes.c_int, "cavlock_enable").value = value
        self.answer(b"")

    def close(self):
        self.is_on = False
        self.go.release()
        self.thread.join()


def test_a_session_on_the_mock_ds1103(tmp_path, require):
    require("gcc")
    with closing(MockBoard(tmp_path)) as mock, Port(mock.answer) as port:
        with pytest.raises(CavlockError, match="takes no samples"):
            connected(port.address, 0.5)
        mock.enable(1)
        with connected(port.address) as link:
            session(link)
            mock.enable(0)
            assert mock.dac[1] == 0
            mock.enable(1)
            with pytest.raises(LockDisturbedError, match="opened and closed"):
                link.record(256, 1)
            assert link.running().realized.order == 3
        assert mock.variable(ctypes.c_char_p, "mock_fault").value is None
