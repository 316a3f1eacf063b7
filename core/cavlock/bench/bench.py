"""A bench, from components or from a study's tables."""

from collections.abc import Mapping
from typing import Any

from cavlock.bench.assembly import Assembly, assemble
from cavlock.bench.settling import settled
from cavlock.errors import CavlockError
from cavlock.interfaces import Component
from cavlock.plugin_host.registry import Registry
from cavlock.systems.plant import Plant


class Bench:
    """Components joined by named signals into a plant with actuators, sensors, noises and errors.

    Parameters
    ----------
    components
        By name: a component from `cavlock.create`, or its table as in a study file. A table's key
        `component` names the plugin; without it, the table's own name does.

    Attributes
    ----------
    components
        The components by name, each with its settings.
    diagnostics, warnings
        What the components said as they were built.

    Raises
    ------
    CavlockError
        If a component or a key is unknown, a signal is left unconnected, or two units do not match.

    Examples
    --------
    >>> import cavlock
    >>> bench = cavlock.Bench({
    ...     "cavity": {"length_m": 0.2, "power_w": 1e-3, "input_rate_hz": 1e4, "output_rate_hz": 1e4},
    ...     "pdh": {"modulation_hz": 20e6, "gain_v_per_w": 1e3},
    ...     "laser-piezo": {"gain_hz_per_v": 1e4, "bandwidth_hz": 1e4},
    ... })
    >>> [signal.name for signal in (*bench.plant.actuators, *bench.plant.sensors)]
    ['laser-piezo', 'pdh']
    """

    def __init__(self, components: Mapping[str, Component | Mapping[str, Any]]) -> None:
        registry = Registry.discover()
        self.components = {name: _component(name, given, registry) for name, given in components.items()}
        outcomes = settled(self.components)
        self.diagnostics = {
            f"{name}_{key}": value
            for name, outcome in outcomes.items()
            for key, value in outcome.diagnostics.items()
        }
        self.warnings = tuple(
            f"{name}: {text}" for name, outcome in outcomes.items() for text in outcome.warnings
        )
        self._assembly = assemble({name: outcome.value for name, outcome in outcomes.items()})

    def __repr__(self) -> str:
        return f"<Bench {list(self.components)}>"

    @property
    def plant(self) -> Plant:
        """The linear plant about the working point."""
        return self._assembly.plant


def assembly_of(bench: Bench) -> Assembly:
    """Return a bench with every signal in view. A function, so that it is no part of the public class."""
    return bench._assembly


def _component(name: str, given: Component | Mapping[str, Any], registry: Registry) -> Component:
    if not name or "." in name:
        raise CavlockError(f"A component's name must be text with no dot in it; found {name!r}.")
    if not isinstance(given, Mapping):
        return given
    settings = dict(given)
    try:
        component: Component = registry.create(
            "component", settings.pop("component", name), settings, ["component"]
        )
    except CavlockError as error:
        raise CavlockError(f"[bench.{name}]: {error}") from None
    return component
