"""From a study's [errors] and [noises] to the measured noise of its problem."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cavlock.errors import CavlockError
from cavlock.measurements.response_files import FileTable
from cavlock.study.file import Study
from cavlock.study.included_noise import without_included
from cavlock.study.loading import Loader
from cavlock.study.noise_tables import ErrorTable, NoiseTable
from cavlock.study.recorded_noise import RecordedNoise
from cavlock.systems.matching import positions
from cavlock.systems.measured_noise import MeasuredNoise, NoiseSource, actuator_responses, check_error_name
from cavlock.systems.response import Response, straight_lines
from cavlock.systems.signals import indices


def measured_noise(
    study: Study, loader: Loader, conditions: Sequence[Response], chosen: Response
) -> MeasuredNoise:
    """Return the study's noise on the `chosen` signals. `conditions` have them all, and not the filter."""
    whole = conditions[0]
    errors = {name: _error(name, table, loader, whole) for name, table in study.errors.items()}
    signals = [*whole.outputs, *errors, *whole.inputs]
    shares = {name: table.actuators for name, table in study.errors.items() if table.actuators}
    for name, actuators in shares.items():
        indices(actuators, whole.inputs, f"actuator in [errors.{name}]:")
    recorded = RecordedNoise(loader, tuple(conditions), study.plant.filter, errors, shares)
    as_read = {
        name: recorded.sources(name, table)
        if table.records
        else {name: _source(name, table, recorded, signals)}
        for name, table in study.noises.items()
    }
    sources: dict[str, NoiseSource] = {}
    for found in without_included(study.noises, as_read, whole.outputs, loader).values():
        if twice := sorted(found.keys() & sources.keys()):
            raise CavlockError(f"Two noises would be called {twice[0]!r}. Rename one of their tables.")
        sources |= found
    units = {name: table.unit for name, table in study.errors.items() if table.unit}
    noise = MeasuredNoise(sources, errors, units=units, actuators=shares)
    if (chosen.outputs, chosen.inputs) == (whole.outputs, whole.inputs):
        return noise
    left_out = {*whole.outputs, *whole.inputs} - {*chosen.outputs, *chosen.inputs}
    used = {like for like in errors.values() if isinstance(like, str)}
    used |= {name for source in sources.values() for name in source.to if name in whole.inputs}
    if through := sorted(left_out & used):
        whole = loader.behind_filter((whole,), study.plant.filter)[0]
        if len(conditions) > 1:
            loader.warnings.append(
                f"Errors or noises go through {', '.join(through)}, which the controller does not use. That "
                "part of the plant is taken from the first condition alone, which is the first of the "
                "plant's files."
            )
    return with_signals(noise, whole, chosen.outputs, chosen.inputs)


def with_signals(
    noise: MeasuredNoise, whole: Response, sensors: Sequence[str], actuators: Sequence[str]
) -> MeasuredNoise:
    """Return the same noise for a controller that has only some of the plant's signals.

    What went through a signal that is left out now goes through that part of the response `whole`.
    """
    moved = actuator_responses(whole, noise.errors, noise.actuators)
    columns = indices(actuators, whole.inputs, "actuator")
    errors = {
        name: like if like in sensors else moved[name].part([0], columns)
        for name, like in noise.errors.items()
    }
    sources = {}
    for name, source in noise.sources.items():
        to = {signal: path for signal, path in source.to.items() if signal in (*sensors, *errors, *actuators)}
        for column, actuator in enumerate(whole.inputs):
            if actuator in source.to and actuator not in actuators:
                for signal in (*sensors, *errors):
                    through = moved[signal].part([0], [column])
                    to[signal] = _added(to.get(signal, 0.0), source.to[actuator], through)
        if to:
            sources[name] = replace(source, to=to)
    if not sources:
        raise CavlockError(
            f"No noise reaches an error or the chosen sensors, {', '.join(sensors)}. Choose other sensors, "
            "or add one of these to a noise's `to`."
        )
    shares = {name: [each for each in own if each in actuators] for name, own in noise.actuators.items()}
    return replace(noise, sources=sources, errors=errors, actuators=shares)


def _added(direct: float | Response, factor: float | Response, through: Response) -> Response:
    """Return direct + factor * through, on the points of them all."""
    parts = direct, factor, through
    hz = np.unique(np.concatenate([each.frequency_hz for each in parts if isinstance(each, Response)]))
    first, second, third = (
        straight_lines(each, hz) if isinstance(each, Response) else each for each in parts
    )
    return Response(hz, np.asarray(first + second * third))


def _error(name: str, table: ErrorTable, loader: Loader, whole: Response) -> str | Response:
    check_error_name(name, (*whole.outputs, *whole.inputs))
    if table.file is None:
        return whole.outputs[indices([str(table.like)], whole.outputs, f"sensor in [errors.{name}]:")[0]]
    response = loader.response(table.file, table)
    if len(response.outputs) != 1:
        raise CavlockError(
            f"{table.file} has the outputs {list(response.outputs)}, but the error {name!r} is one signal. "
            "Choose it with the option channels."
        )
    return response.part([0], positions(whole.inputs, response.inputs, "u", "actuators", str(table.file)))


def _source(name: str, table: NoiseTable, recorded: RecordedNoise, signals: Sequence[str]) -> NoiseSource:
    indices(list(table.to), signals, f"signal in [noises.{name}]:")
    to: Mapping[str, float | Response] = {
        signal: _path(path, recorded.loader) if isinstance(path, FileTable) else path
        for signal, path in table.to.items()
    }
    return NoiseSource(recorded.spectrum(name, table) if table.file else table.density or 0.0, to)


def _path(table: FileTable, loader: Loader) -> Response:
    response = loader.response(table.file, table)
    if response.values.shape[1:] != (1, 1):
        raise CavlockError(
            f"A noise's path has one input and one output, but {table.file} holds {response}. "
            "Choose with the options channels and inputs."
        )
    return response
