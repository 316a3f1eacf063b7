"""WAV files, as sound cards and audio recorders write them."""

import warnings
from pathlib import Path

import numpy as np

from cavlock import CavlockError, Columns, Outcome, Response, Settings
from cavlock_plugins.readers.capture import NO_RESPONSE, TIME
from cavlock_plugins.readers.guards import MAX_RECORD_VALUES, parsing

_CLIPPED = 1e-4  # The share of the samples that may lie at full scale.


class WavReader(Settings):
    """A record in time in a WAV file, with integer or floating-point samples. Full scale is 1."""

    @classmethod
    def confidence(cls, path: Path, head: bytes) -> float:
        """Know the format by its signature."""
        return float(head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE")

    def read(self, path: Path) -> Outcome[Response]:
        """Refuse, since a recording holds no response."""
        raise CavlockError(NO_RESPONSE)

    def read_columns(self, path: Path, is_record: bool) -> Outcome[Columns]:
        """Return the channels and the times."""
        from scipy.io import wavfile

        with parsing("uncompressed WAV"), warnings.catch_warnings(record=True, action="always") as caught:
            rate, stored = wavfile.read(path)
        if not rate or not 0 < stored.size <= MAX_RECORD_VALUES:
            raise CavlockError(
                f"It has {stored.size:,} samples at {rate} Hz. It needs a rate, and from 1 to "
                f"{MAX_RECORD_VALUES:,} samples."
            )
        notes = ["It ends before its header says, so it may have been cut short."] * any(
            "EOF" in str(warning.message) for warning in caught
        )
        samples = stored.reshape(len(stored), -1).astype(float)
        if stored.dtype.kind != "f":
            # SciPy shifts 24 bits to the top of 32. Only 8 bits are unsigned, with silence at mid-scale.
            samples = samples / 2.0 ** (8 * stored.itemsize - 1) - (stored.dtype.kind == "u")
            at_limit = np.abs(samples) >= 1 - 2.0 ** (1 - 8 * min(stored.itemsize, 2))
            notes += [
                f"Channel {number} is clipped: {share:.2%} of its samples are at full scale."
                for number, share in enumerate(at_limit.mean(axis=0), 1)
                if share > _CLIPPED
            ]
        labels = [f"Channel {number} (FS)" for number in range(1, samples.shape[1] + 1)]
        numbers = np.c_[samples, np.arange(len(samples)) / rate]
        return Outcome(Columns(numbers, [*labels, TIME], len(labels)), warnings=tuple(notes))
