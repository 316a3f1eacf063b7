"""From a study's [existing] table to a controller between the signals of its problem."""

from collections.abc import Sequence

import numpy as np

from cavlock.errors import CavlockError
from cavlock.measurements.known_controllers import PiTable, is_result
from cavlock.numerics.statespace import state_space
from cavlock.study.loading import Loader
from cavlock.study.noise_tables import ExistingTable
from cavlock.systems.controller import Controller
from cavlock.systems.matching import matched
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.signals import names
from cavlock.systems.stored_result import StoredResult


def read_existing(table: ExistingTable, loader: Loader) -> PiTable | Controller | Response:
    """Return the controller in the form in which it was given."""
    if table.file is None:
        return PiTable.model_validate(table.pi)
    return StoredResult(table.file).discrete if is_result(table.file) else loader.response(table.file, table)


def on_signals(given: PiTable | Controller | Response, model: Plant) -> Controller | Response:
    """Return the controller from all of the model's sensors to all its actuators, with 0 for those unused."""
    sensors, actuators = names(model.sensors), names(model.actuators)
    known = given.controller(len(sensors)) if isinstance(given, PiTable) else given
    if isinstance(known, Response):
        reads, drives = list(known.inputs), list(known.outputs)
    else:
        reads, drives = names(known.sensors), names(known.actuators)
    # A file with one loop's columns names nothing, whatever labels its reader gives it.
    if isinstance(known, Response) and len(reads + drives) == len(sensors + actuators) == 2:
        reads, drives = sensors, actuators
    columns, rows = _placed(reads, sensors, "sensors"), _placed(drives, actuators, "actuators")
    before, after = np.eye(len(sensors))[columns], np.eye(len(actuators))[:, rows]
    if isinstance(known, Response):
        return Response(known.frequency_hz, after @ known.values @ before, inputs=sensors, outputs=actuators)
    own = known.system
    return Controller(
        state_space(own.A, own.B @ before, after @ own.C, after @ own.D @ before, known.dt),
        sensors=model.sensors,
        actuators=model.actuators,
        integrated=[sensors[columns[reads.index(name)]] for name in known.integrated],
        delay_s=known.delay_s,
    )


def _placed(own: Sequence[str], offered: Sequence[str], role: str) -> list[int]:
    """Return where the controller's signals are among the plant's: by name, or in order if it has none."""
    # A controller's file may label its inputs u, as a plant's does.
    if (found := matched(own, offered, "uy")) is not None:
        return found
    raise CavlockError(
        f"The controller of [existing] has the {role} {list(own)}, but the study has {list(offered)}. "
        "Give a file that names the study's signals, or a matrix with a row for each actuator and a column "
        "for each sensor."
    )
