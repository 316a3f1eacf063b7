"""The XML of LIGO's Diagnostic Test Tools (diaggui)."""

import base64
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cavlock import CavlockError, Outcome, Response, Settings, clean
from cavlock.numerics import Array
from cavlock_plugins.readers.coherence import std_from_coherence
from cavlock_plugins.readers.guards import check_size, listed, optional, parsing


@dataclass(frozen=True)
class _Trace:
    hz: Array
    values: Array
    averages: int


# By kind (TF, COH, CSD or PSD), channel B and channel A.
_Traces = dict[tuple[str, str, str], _Trace]


class DttReader(Settings):
    """The XML files of LIGO's Diagnostic Test Tools (DTT, or diaggui).

    The response is each channel B divided by each channel A. Its noise comes from the coherence.
    """

    reference: str | None = None
    """The channel that the others are divided by: its name, or the end of it."""
    dataset: str | None = None
    """A saved trace, as "Reference[0]", to read in place of the results."""

    @classmethod
    def confidence(cls, path: Path, head: bytes) -> float:
        """Know the format by its root element."""
        return float(b"LIGO_LW" in head and head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"))

    def read(self, path: Path) -> Outcome[Response]:
        """Return the response."""
        with parsing("DTT XML"):
            traces = _traces(self._nodes(path))
        ratios = {(b, a): trace for (kind, b, a), trace in traces.items() if kind == "TF"}
        if not ratios:
            raise CavlockError("It holds no transfer function. Spectra and time series are not a response.")
        outputs, inputs = self._channels(ratios)
        pairs = [(b, a) for b in outputs for a in inputs]
        first = ratios[pairs[0]]
        if not all(np.array_equal(ratios[pair].hz, first.hz) for pair in pairs):
            raise CavlockError(f"Its traces differ in frequencies. Give --reference: {listed(inputs)}.")
        values = np.column_stack([ratios[pair].values for pair in pairs]).astype(complex)
        # A channel over itself is stored as its own amplitude.
        values[:, [b == a for b, a in pairs]] = 1
        shape, std = (len(first.hz), len(outputs), len(inputs)), None
        coherences = [trace for pair in pairs if (trace := traces.get(("COH", *pair)))]
        # After one average the coherence is 1, whatever the noise.
        if len(coherences) == len(pairs) and first.averages > 1:
            coherence = np.column_stack([trace.values for trace in coherences])
            std = std_from_coherence(values, coherence, first.averages).reshape(shape)
        cleaned = clean(first.hz, values.reshape(shape), std=std, inputs=inputs, outputs=outputs)
        understood = {"values": "each output over each input"}
        if std is not None:
            understood["std"] = f"from the coherence of {first.averages} averages"
        note = (
            "These are ratios of channels in one test, not a plant with several inputs. Choose the divisor "
            f"with --reference ({listed(inputs)}), and the outputs with --channel."
        )
        notes = [note] if len(inputs) > 1 else []
        if ("CSD", *pairs[0]) in traces:
            notes.append("The response is computed from cross spectra. Check that a delay shows as a lag.")
        return Outcome(cleaned.value, understood, (*notes, *cleaned.warnings))

    def _nodes(self, path: Path) -> list[Any]:
        from xml.etree import ElementTree

        content = path.read_bytes()
        if b"<!ENTITY" in content:
            raise CavlockError("It defines XML entities, which DTT never writes. Export it again.")
        nodes = [
            node
            for node in ElementTree.fromstring(content).iter("LIGO_LW")
            if node.get("Type") in ("TransferFunction", "Spectrum")
        ]
        names = [node.get("Name", "") for node in nodes]
        chosen = [
            node
            for node, name in zip(nodes, names, strict=True)
            if (name == self.dataset if self.dataset else name.startswith("Result"))
        ]
        if nodes and not chosen:
            raise CavlockError(f"It has no {self.dataset or 'result'}. Give --dataset: {listed(names)}.")
        return chosen

    def _channels(self, ratios: dict[tuple[str, str], _Trace]) -> tuple[list[str], list[str]]:
        outputs, inputs = (list(dict.fromkeys(names)) for names in zip(*ratios, strict=True))
        if self.reference is not None:
            meant = [name for name in inputs if name == self.reference]
            meant = meant or [name for name in inputs if name.endswith(self.reference)]
            if len(meant) != 1:
                raise CavlockError(f"--reference must be one of {listed(inputs)}; found {self.reference!r}.")
            inputs = meant
        outputs = [b for b in outputs if [b] != inputs and all((b, a) in ratios for a in inputs)]
        if not outputs:
            raise CavlockError(f"No channel is measured against all of {listed(inputs)}. Give --reference.")
        return outputs, inputs


def _traces(nodes: Iterable[Any]) -> _Traces:
    traces: _Traces = {}
    for node in nodes:
        declared = {item.get("Name"): item.text for item in node.findall("Param")}
        check_size((declared["M"], declared["N"]), node.get("Name"))
        module = "parse_spectrum" if node.get("Type") == "Spectrum" else "parse_transfer"
        parsed = getattr(optional(f"dttxml.{module}", "dtt"), module)(node)
        kind = parsed.get("type_name")
        if key := {"TF": "xfer", "COH": "coherence", "CSD": "CSD", "PSD": "PSD"}.get(kind):
            hz, rows = np.asarray(parsed.FHz, float), parsed[key]
            if module == "parse_transfer" and parsed.subtype_raw == 6:
                # dttxml 1.1.8 drops the imaginary part of this subtype.
                stream = base64.b64decode(node.find("Array/Stream").text)
                rows = np.frombuffer(stream, "<c8")[len(hz) :].reshape(len(rows), -1)
            if rows.shape[1] != len(hz):
                raise ValueError(f"{node.get('Name')} declares {len(hz)} points and holds {rows.shape[1]}")
            names = [parsed.channelA] if kind == "PSD" else parsed.channelB
            for name, row in zip(names, rows, strict=True):
                traces[kind, str(name), parsed.channelA] = _Trace(hz, row, parsed.get("averages", 1))
    # An FFT test stores cross spectra, and under the name PSD the root of each power spectrum.
    # Which channel is conjugated follows dttxml.
    for (kind, b, a), cross in list(traces.items()):
        if kind == "CSD" and (root := traces.get(("PSD", a, a))):
            ratio = cross.values.conj() / root.values.astype(float) ** 2
            traces.setdefault(("TF", b, a), _Trace(cross.hz, ratio, cross.averages))
    return traces
