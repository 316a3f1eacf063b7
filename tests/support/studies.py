"""A small study on disk, and the command line run in this process."""

import json
import sys
from dataclasses import dataclass

import numpy as np
import pytest
import tomli_w

from cavlock.cli import main
from support.plants import reference_plant, response_of

HZ = np.geomspace(10, 1e4, 300)
PAPER_WEIGHTS = {
    "process_noise": 5e-2,
    "sensor_noise": 500,
    "integral_noise": 3e-4,
    "control_weight": 1e3,
    "integral_weight": 1e6,
}


def write_csv(path, hz, values):
    table = np.column_stack([hz, np.ravel(values).real, np.ravel(values).imag])
    np.savetxt(path, table, delimiter=",", header="frequency_hz,real,imag", comments="")
    return path


def write_study(folder, **changes):
    """The paper's design on a file of the reference plant. A table set to None is left out."""
    folder.mkdir(exist_ok=True)
    write_csv(folder / "plant.csv", HZ, response_of(reference_plant(), HZ))
    tables = {
        "format": 1,
        "plant": {"file": "plant.csv"},
        "identify": {"method": "subspace", "order": 13},
        "synthesize": {"method": "integral-lqg", **PAPER_WEIGHTS},
        "reduce": {"method": "weighted-balanced", "order": 6},
        "discretize": {"method": "tustin", "sample_rate_hz": 50e3, "delay_s": 0},
        "export": {"backend": "c"},
    }
    for name, change in changes.items():
        tables[name] = tables.get(name, {}) | change if isinstance(change, dict) else change
    (folder / "study.toml").write_text(tomli_w.dumps({k: v for k, v in tables.items() if v is not None}))
    return folder / "study.toml"


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


def run_command(capsys, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["cavlock", *map(str, arguments)])
    with pytest.raises(SystemExit) as stop:
        main()
    return Finished(stop.value.code or 0, *capsys.readouterr())
