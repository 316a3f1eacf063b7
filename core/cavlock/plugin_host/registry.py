"""Finding plugins. Every package, built in or not, comes through the entry-point group "cavlock"."""

import re
import sys
import uuid
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

import pluggy

from cavlock.errors import CavlockError, blamed_on, suggestion
from cavlock.interfaces import PROTOCOLS
from cavlock.settings import Settings, validated

hookimpl = pluggy.HookimplMarker("cavlock")
"""Marks a provider's `cavlock_plugins` function, which yields a `Plugin` for each method it offers."""

BUILT_IN, SESSION = "cavlock", "session"
"""The provider of the default plugins, and that of those given to `register`."""
_NAME = re.compile(r"\w[\w.+-]*")


@dataclass(frozen=True)
class Plugin:
    """A method on offer: its kind, its name in study files, and its settings class."""

    kind: str
    """"reader", "identifier", "synthesizer", "reducer", "discretizer", "backend", "component", "goal" or
    "device"."""
    name: str
    """Its name in studies and on the command line."""
    settings: type[Settings]
    """The subclass of `Settings` that has its keys and its method."""
    provider: str = ""
    """The distribution that offers it, or "session" after `register`. The registry fills this in."""
    roles: tuple[str, ...] = ()
    """The jobs for which it is taken when nobody names a plugin. A built-in plugin keeps its roles.

    An identifier, a discretizer, a backend or a device can be the "default", and a reader "plain-text". A
    synthesizer can be the one for the "highest-bandwidth" or the "least-noise", the "yardstick" that designs
    are compared with, or the "last-resort" of a search that has no stable start.
    """

    @property
    def summary(self) -> str:
        """The first line of the settings class's docstring."""
        return (self.settings.__doc__ or "").strip().partition("\n")[0]


registered: dict[tuple[str, str], tuple[Plugin, str]] = {}
"""What `register` was given, by kind and name. Each has a mark that is new at every registration."""


class _Hooks:
    @pluggy.HookspecMarker("cavlock")
    def cavlock_plugins(self) -> Iterable[Plugin]:
        """Yield the plugins that this provider offers."""
        return ()


@dataclass(frozen=True)
class Registry:
    """The plugins found at one moment, and a sentence for each provider that failed."""

    plugins: tuple[Plugin, ...]
    failures: tuple[str, ...]

    @classmethod
    def discover(cls) -> "Registry":
        """Load every provider. Whatever fails is recorded and skipped."""
        found = {(plugin.kind, plugin.name, SESSION): plugin for plugin, _ in registered.values()}
        failures = []
        for provider, entry in _entries(_search_path()):
            for offer in _offers(provider, entry):
                if isinstance(offer, str):
                    failures.append(offer)
                elif found.setdefault((offer.kind, offer.name, offer.provider), offer) != offer:
                    failures.append(f"{offer.provider} offers a second {_label(offer)}, which was skipped.")
        order = sorted(found, key=lambda key: (list(PROTOCOLS).index(key[0]), key))
        return cls(tuple(found[key] for key in order), tuple(failures))

    def of_kind(self, kind: str) -> list[Plugin]:
        """Return the plugins of one kind."""
        _check_kind(kind)
        return [plugin for plugin in self.plugins if plugin.kind == kind]

    def named(self, kind: str, name: str) -> list[Plugin]:
        """Return the plugins that answer to `name`, or to `provider:name`."""
        return [one for one in self.of_kind(kind) if name in (one.name, f"{one.provider}:{one.name}")]

    def unambiguous(self, kind: str, name: str, provider: str) -> str:
        """Return the name by which to ask for this provider's plugin: `provider:name` where it clashes."""
        return f"{provider}:{name}" if len(self.named(kind, name)) > 1 else name

    def for_role(self, kind: str, role: str = "default") -> str:
        """Return the name by which to ask for the plugin that has a role."""
        offered = [plugin for plugin in self.of_kind(kind) if role in plugin.roles]
        # Installing a package must not change what a study means.
        offered = [plugin for plugin in offered if plugin.provider == BUILT_IN] or offered
        if len(offered) != 1:
            found = " and ".join(f"'{plugin.provider}:{plugin.name}'" for plugin in offered) or "none"
            problem = f"Exactly one {kind} must have the role {role!r}; found {found}."
            raise CavlockError(" ".join([problem, *self.failures]))
        return self.unambiguous(kind, offered[0].name, offered[0].provider)

    def has_role(self, kind: str, name: str, role: str) -> bool:
        """Return whether a plugin that answers to `name` offers itself for a role."""
        return any(role in plugin.roles for plugin in self.named(kind, name))

    def find(self, kind: str, name: str) -> Plugin:
        """Return the one plugin that answers to `name`."""
        matches = self.named(kind, name)
        if len(matches) > 1:
            raise CavlockError(_clash(matches))
        if not matches:
            hint = suggestion(str(name), {plugin.name for plugin in self.of_kind(kind)})
            raise CavlockError(" ".join([f"Unknown {kind} {name!r}.", hint, *self.failures]))
        return matches[0]

    def create(self, kind: str, name: str, settings: Mapping[str, Any], siblings: Iterable[str] = ()) -> Any:
        """Return the named plugin with validated settings. `siblings` are the other keys of its table."""
        model, where = built(self.find(kind, name)), f"Settings of the {kind} {name!r}"
        keys = [field.alias or key for key, field in model.model_fields.items()]
        for key in sorted(settings.keys() - keys):
            raise CavlockError(f"{where}: unknown key {key!r}. {suggestion(key, [*keys, *siblings])}")
        with blamed_on(f"Checking the settings of the {kind} {name!r}"):
            return validated(model, settings, where)

    def problems(self) -> list[str]:
        """Return a sentence for each failure, each clash, and each settings class that cannot be built."""
        found = list(self.failures)
        for plugin in self.plugins:
            if len(rivals := self.named(plugin.kind, plugin.name)) > 1 and plugin is rivals[0]:
                found.append(_clash(rivals))
            try:
                built(plugin)
            except CavlockError as error:
                found.append(str(error))
        return found


def for_role(kind: str, role: str = "default") -> str:
    """Return the name of the installed plugin that has a role, as `Plugin.roles` lists them."""
    return Registry.discover().for_role(kind, role)


def built(plugin: Plugin) -> type[Settings]:
    """Return a plugin's settings class, ready to use. Pydantic builds one late, and only then finds fault."""
    with blamed_on(f"Building the settings class of the {_label(plugin)} from {plugin.provider}"):
        plugin.settings.model_rebuild()
    return plugin.settings


def _label(plugin: Plugin) -> str:
    return f"{plugin.kind} {plugin.name!r}"


def _clash(rivals: list[Plugin]) -> str:
    providers = " and ".join(plugin.provider for plugin in rivals)
    choices = " or ".join(f"'{plugin.provider}:{plugin.name}'" for plugin in rivals)
    return f"The {_label(rivals[0])} is offered by both {providers}. Uninstall one, or ask for {choices}."


def _check_kind(kind: str) -> None:
    if not isinstance(kind, str) or kind not in PROTOCOLS:
        raise CavlockError(f"Unknown plugin kind {kind!r}. {suggestion(str(kind), PROTOCOLS)}")


def _checked(plugin: object, provider: str) -> Plugin:
    if not isinstance(plugin, Plugin):
        raise CavlockError(f"cavlock_plugins gave {plugin!r:.60}, not a cavlock.Plugin.")
    _check_kind(plugin.kind)
    if not isinstance(plugin.name, str) or not _NAME.fullmatch(plugin.name):
        raise CavlockError(
            f"The name of the {_label(plugin)} must be one word of letters, digits and - _ . +, "
            "as in 'my-method'."
        )
    if not (isinstance(plugin.settings, type) and issubclass(plugin.settings, Settings)):
        raise CavlockError(
            f"The {_label(plugin)} must be a subclass of cavlock.Settings; found {plugin.settings!r:.60}."
        )
    if not isinstance(plugin.roles, tuple | list):
        raise CavlockError(f"The roles of the {_label(plugin)} must be a tuple; found {plugin.roles!r:.60}.")
    protocol = PROTOCOLS[plugin.kind]
    for method in vars(protocol):
        if not method.startswith("_") and not callable(getattr(plugin.settings, method, None)):
            raise CavlockError(
                f"The {_label(plugin)} lacks the method {method!r} of cavlock.{protocol.__name__}."
            )
    return replace(plugin, provider=provider)


def _search_path() -> tuple[tuple[Path, int], ...]:
    """Return each place that Python imports from, with a time that any install there changes."""
    places = []
    for entry in sys.path:
        with suppress(OSError):
            places.append((Path(entry).absolute(), Path(entry).stat().st_mtime_ns))
    return tuple(places)


@lru_cache(1)
def _entries(search_path: object) -> tuple[tuple[str, EntryPoint], ...]:
    """Return each entry point with its provider. Reading every package's metadata is slow."""
    return tuple((each.dist.name if each.dist else each.name, each) for each in entry_points(group="cavlock"))


def _offers(provider: str, entry: EntryPoint) -> Iterator[Plugin | str]:
    """Yield each sound plugin of an entry point, and a sentence for each fault."""
    source, offers = f"{provider} ({entry.value})", []
    try:
        with blamed_on("Loading"):
            # A manager for each provider, so that one that raises cannot take the others' answers with it.
            manager = pluggy.PluginManager("cavlock")
            manager.add_hookspecs(_Hooks)
            manager.register(entry.load())
            manager.check_pending()
            offers = [plugin for answer in manager.hook.cavlock_plugins() for plugin in answer]
            if not manager.hook.cavlock_plugins.get_hookimpls():
                raise CavlockError(
                    "It has no function cavlock_plugins that is marked with @cavlock.hookimpl."
                )
    except CavlockError as error:
        yield f"The plugins of {source} were skipped. {error}"
    for offer in offers:
        try:
            yield _checked(offer, provider)
        except CavlockError as error:
            yield f"A plugin of {source} was skipped. {error}"


def plugins() -> tuple[Plugin, ...]:
    """List the plugins that are installed or registered.

    One that fails to load, or has the name of another, gives a Python warning.

    Returns
    -------
    tuple of Plugin
        In the order of the stages, and by name within each.

    Examples
    --------
    >>> import cavlock
    >>> "tustin" in [plugin.name for plugin in cavlock.plugins() if plugin.kind == "discretizer"]
    True
    """
    registry = Registry.discover()
    for problem in registry.problems():
        warnings.warn(problem, stacklevel=2)
    return registry.plugins


def create(kind: str, name: str, /, **settings: Any) -> Any:
    """Return a plugin with its settings, ready to call.

    Parameters
    ----------
    kind, name
        As `plugins` lists them. If two packages offer that name, give it as ``provider:name``.
    **settings
        Its keys, as in a study file.

    Returns
    -------
    Settings
        An instance of the plugin's class, which has the method of its kind.

    Raises
    ------
    CavlockError
        If the name or a key is unknown, or a value is not allowed.

    Examples
    --------
    >>> import cavlock
    >>> cavlock.create("reducer", "weighted-balanced", order=6).order
    6
    """
    return Registry.discover().create(kind, name, settings)


def register(kind: str, name: str, settings: type[Settings]) -> None:
    """Offer a plugin from a script or notebook, with no package, until Python exits.

    Registering a name again replaces the earlier class. The name of an installed plugin is refused.
    `sweep` sends the class to its workers, and reuses stored cases only until the next registration.

    Parameters
    ----------
    kind
        "reader", "identifier", "synthesizer", "reducer", "discretizer", "backend", "component", "goal" or
        "device".
    name
        Its name in studies.
    settings
        A subclass of `Settings` that has the method of its kind.

    Raises
    ------
    CavlockError
        If the class lacks the method of its kind, or an installed plugin has that name.

    Examples
    --------
    >>> import cavlock
    >>> class Unchanged(cavlock.Settings):
    ...     '''Keep every state.'''
    ...     def reduce(self, controller, problem):
    ...         return cavlock.Outcome(controller)
    >>> cavlock.register("reducer", "unchanged", Unchanged)
    >>> cavlock.create("reducer", "unchanged")
    Unchanged()
    """
    plugin = _checked(Plugin(kind, name, settings), SESSION)
    built(plugin)
    for rival in Registry.discover().named(kind, name):
        if rival.provider != SESSION:
            raise CavlockError(
                f"The {_label(plugin)} is offered by {rival.provider}, so this {SESSION} cannot register "
                f"{settings.__module__}.{settings.__name__} under that name. Choose another."
            )
    registered[kind, name] = plugin, uuid.uuid4().hex
