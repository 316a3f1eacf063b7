"""The cases for a reader."""

from dataclasses import replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from cavlock.errors import CavlockError
from cavlock.plugin_host.registry import BUILT_IN, Registry
from cavlock.systems.response import Response, response_bytes
from cavlock.testing import oracles, specimens
from cavlock.testing.assertions import require_response
from cavlock.testing.specimens import ONE_LOOP, Shape
from cavlock.testing.subject import Check, Subject, require, scratch

_POINTS = 40
_JUNK = {
    "an empty file": b"",
    "random bytes": np.random.default_rng(0).bytes(600),
    "a page of prose": b"The cavity would not lock on Tuesday.\nNobody knows why.\n" * 5,
}


def _reads_back(shape: Shape, subject: Subject) -> None:
    with scratch() as folder:
        path = _written(shape, subject, folder)
        before = _contents(folder)
        found = subject.call("read", Response, path, twice=shape is ONE_LOOP).value
        require(_contents(folder) == before, "It changed the folder that it read from.")
        _require_right(found, shape, subject, _POINTS)
        _require_names(found, _response(shape, subject), path.read_bytes())
        own = _confidence(subject, path)
        require(own > 0, "Its confidence in its own file is 0, so it would never be chosen.")
        for rival, confidence in _rivals(path).items():
            require(
                own >= confidence,
                f"Its confidence in its own file is {own:g}, so the reader {rival!r} would take the file "
                f"with {confidence:g}. Give 1 for a signature that only this format has.",
            )


def _leaves_other_files(subject: Subject) -> None:
    response = _response(ONE_LOOP, subject)
    rows = zip(response.frequency_hz, response.values.ravel(), strict=True)
    table = "frequency_hz,real,imag\n" + "".join(f"{hz},{value.real},{value.imag}\n" for hz, value in rows)
    with scratch() as folder:
        for name, content in {"plain.csv": table.encode(), "plain.npz": response_bytes(response)}.items():
            (path := folder / name).write_bytes(content)
            if _confidence(subject, path) >= max(_rivals(path).values(), default=1):
                outcome = subject.attempt("read", Response, path)
                if outcome is None:
                    raise AssertionError(
                        f"It claims cavlock's own {name} and cannot read it, which would spoil that format "
                        "for everyone who installs it. Know the format by a signature in `head`."
                    )
                _require_right(outcome.value, ONE_LOOP, subject, _POINTS)


def _bad_input(subject: Subject) -> None:
    with scratch() as folder:
        path = _written(ONE_LOOP, subject, folder)
        whole = path.read_bytes()
        for what, content in _JUNK.items():
            path.write_bytes(content)
            _confidence(subject, path)
            subject.must_refuse(what, "read", Response, path)
        for length in (len(whole) // 20, len(whole) // 2, len(whole) - 3):
            path.write_bytes(whole[:length])
            _confidence(subject, path)
            outcome = subject.attempt("read", Response, path)
            if outcome and not outcome.warnings:
                try:
                    _require_right(outcome.value, ONE_LOOP, subject, len(outcome.value.frequency_hz))
                except AssertionError as error:
                    raise AssertionError(
                        f"It read wrong numbers from a file cut short to {length} of {len(whole)} bytes. "
                        f"Refuse such a file, or warn. {error}"
                    ) from None


def _response(shape: Shape, subject: Subject) -> Response:
    system = specimens.plain_plant(shape, subject.sample_rate_hz)
    plain = specimens.measurement(shape, system, specimens.sweep(subject.sample_rate_hz, _POINTS))
    # With the suffix, a name cannot be in a file by chance, as the word "error" can.
    inputs, outputs = (tuple(f"{name}_ch" for name in side) for side in (plain.inputs, plain.outputs))
    return replace(plain, inputs=inputs, outputs=outputs)


def _written(shape: Shape, subject: Subject, folder: Path) -> Path:
    path = subject.aid(_response(shape, subject), folder)
    require(path is not None and (folder / path).is_file(), "`write` must return the path of its file.")
    return folder.joinpath(path)


def _contents(folder: Path) -> dict[Path, bytes]:
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def _require_right(found: Response, shape: Shape, subject: Subject, points: int) -> None:
    tolerance, hz = subject.tolerance or 1e-5, specimens.sweep(subject.sample_rate_hz, _POINTS)[:points]
    require(len(found.frequency_hz) == len(hz), f"It read {len(found.frequency_hz)} of {len(hz)} points.")
    worst = np.abs(found.frequency_hz / hz - 1).argmax()
    require(
        abs(found.frequency_hz[worst] / hz[worst] - 1) <= tolerance,
        f"It read {hz[worst]:.7g} Hz as {found.frequency_hz[worst]:.7g}. Frequencies are in Hz, not rad/s.",
    )
    values = found.values / shape.factors if found.values.shape[1:] == shape.factors.shape else found.values
    truth = partial(oracles.response, specimens.plain_plant(shape, subject.sample_rate_hz))
    require_response("The response", values, truth, hz, tolerance)


def _require_names(found: Response, written: Response, content: bytes) -> None:
    """Not every format has names, so they are asked for only where the file spells them out."""
    for side in ("inputs", "outputs"):
        read, held = getattr(found, side), getattr(written, side)
        require(
            any(name.encode() not in content for name in held) or all(map(str.__contains__, read, held)),
            f"The file names its {side} {list(held)}, but it read {list(read)}. A study refers to signals by "
            "their names: give Response(..., inputs=..., outputs=...), in the order of the values.",
        )


def _confidence(subject: Subject, path: Path) -> float:
    try:
        confidence = subject.quietly("confidence", path, path.read_bytes())
    except CavlockError as error:
        raise AssertionError("`confidence` is shown every file, and must never raise. Return 0.") from error
    require(
        isinstance(confidence, Real) and 0 <= float(confidence) <= 1,
        f"`confidence` must give a number from 0 to 1; found {confidence!r:.40}.",
    )
    return float(confidence)


def _rivals(path: Path) -> dict[str, float]:
    """The confidence of the readers that come with cavlock."""
    offered = Registry.discover().of_kind("reader")
    readers: dict[str, Any] = {each.name: each.settings for each in offered if each.provider == BUILT_IN}
    return {name: reader.confidence(path, path.read_bytes()) for name, reader in readers.items()}


CASES: dict[str, Check] = specimens.in_each_shape(_reads_back) | {
    "other files": _leaves_other_files,
    "bad input": _bad_input,
}
