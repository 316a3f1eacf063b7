"""What a study says of a device before anything is measured: its signals, backend and first controller."""

from dataclasses import dataclass

import numpy as np

from cavlock.analysis.verdict.warnings import EDGE_GAIN_LIMIT
from cavlock.designing import USUAL_PEAK, usual_order
from cavlock.errors import CavlockError, suggestion
from cavlock.files import File
from cavlock.numerics.sampling import bilinear
from cavlock.numerics.statespace import state_space
from cavlock.pipeline.run import choose_plugins
from cavlock.plugin_host.calls import Chosen
from cavlock.plugin_host.registry import Registry
from cavlock.results.existing import without_idle_integrators
from cavlock.study.existing_controller import on_signals, read_existing
from cavlock.study.file import DeviceTable, SignalTable, Study
from cavlock.study.loading import Loader
from cavlock.study.targeting import at_rate, check_signals, targeted, with_delay
from cavlock.systems.controller import Controller
from cavlock.systems.plant import Plant
from cavlock.systems.signals import Signal
from cavlock.systems.target import Target


@dataclass(frozen=True)
class Installation:
    """A study with a device, and with the defaults of `design` wherever it is silent."""

    study: Study
    table: DeviceTable
    device: Chosen
    backend: Chosen
    existing: Controller
    """At the study's rate, with the study's signals."""
    identifier: Chosen
    target: Target | None
    knows_its_delay: bool
    """Whether the study or the backend states it. If not, the study has the usual one."""
    minimizes: bool
    """Whether the study's method makes a residual or a goal small. Any other is judged by its bandwidth."""

    @classmethod
    def of(cls, study: File | Study) -> "Installation":
        """Check a study, and make its plugins. Nothing is connected."""
        study = study if isinstance(study, Study) else Study.load(study)
        if (table := study.device) is None:
            raise CavlockError(
                "The study has no [device] table. Add one, with the device's method, sensors and actuators. "
                "`cavlock example self_tuning` shows how."
            )
        if study.plant.origins or study.bench:
            raise CavlockError("A device is measured in place. Remove the study's [plant] or [bench].")
        registry = Registry.discover()
        plugin = registry.create("device", table.method, table.model_extra or {}, DeviceTable.model_fields)
        own, stated = getattr(plugin, "backend", None), study.export
        name = stated.backend if stated and "backend" in stated.model_fields_set else own
        if own and name != own:
            raise CavlockError(f"The device {table.method!r} needs the backend {own!r}, and not {name!r}.")
        name, settings = name or registry.for_role("backend"), (stated and stated.model_extra) or {}
        backend = Chosen("backend", name, registry.create("backend", name, settings))
        aim = targeted(backend, study.discretize.sample_rate_hz)
        usual = {
            "max_order": usual_order(aim.target),
            "edge_gain": EDGE_GAIN_LIMIT,
            "stable_controller": True,
        }
        usual |= {} if study.require.disk_margin else {"peak_sensitivity": USUAL_PEAK}
        check_signals(aim.target, len(table.sensors), len(table.actuators))
        knows_its_delay = study.discretize.delay_s is not None or bool(
            aim.target and aim.target.delay_s is not None
        )
        study = with_delay(at_rate(study, aim.sample_rate_hz), aim.usual_delay_s).updated(
            export={**settings, "backend": name},
            require={key: value for key, value in usual.items() if getattr(study.require, key) is None},
        )
        stages = choose_plugins(study, registry)
        method = stages["synthesize"].plugin
        if (minimizes := hasattr(method, "minimize")) and not (method.minimize or study.noises):
            study = study.updated(synthesize={"minimize": f"true_{table.sensors[0]}"})
        device = Chosen("device", table.method, plugin)
        return cls(
            study,
            table,
            device,
            backend,
            _existing(study, table),
            stages["identify"],
            aim.target,
            knows_its_delay,
            minimizes,
        )


def _existing(study: Study, table: DeviceTable) -> Controller:
    known = [*table.sensors, *table.actuators]
    for name in study.signals.keys() - known:
        raise CavlockError(f"[signals] names the unknown signal {name!r}. {suggestion(name, known)}")
    if len(set(known)) < len(known):
        raise CavlockError(f"The signals of [device] must have different names; found {known}.")
    sensors, actuators = (
        [Signal(name, **study.signals.get(name, SignalTable()).model_dump()) for name in each]
        for each in (table.sensors, table.actuators)
    )
    if unbounded := [each.name for each in (*sensors, *actuators) if not (each.range or each.linear_range)]:
        raise CavlockError(
            f"An excitation must know how far each signal may go. Under [signals], give a range for "
            f"{', '.join(unbounded)}, and for a sensor also its linear_range."
        )
    if study.existing is None:
        raise CavlockError("The study needs an [existing] table, with the controller that holds the lock.")
    nothing = state_space([], [], [], np.zeros((len(sensors), len(actuators))))
    signals, timing = Plant(nothing, sensors=sensors, actuators=actuators), study.discretize.timing
    given = on_signals(read_existing(study.existing, Loader(Registry.discover())), signals)
    if not isinstance(given, Controller):
        raise CavlockError("A device cannot run a response. Give [existing] a pi, or a design's result.json.")
    if given.dt and abs(given.dt / timing.dt - 1) > 1e-9:
        raise CavlockError(
            f"The [existing] controller runs at {1 / given.dt:g} Hz, and the study at {1 / timing.dt:g} Hz."
        )
    system = given.system if given.dt else bilinear(without_idle_integrators(given).system, timing.dt)
    return Controller(
        system, sensors=sensors, actuators=actuators, integrated=given.integrated, delay_s=timing.delay_s
    )
