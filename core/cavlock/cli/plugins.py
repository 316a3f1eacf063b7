"""The `plugins` command."""

from __future__ import annotations

import inspect
import shutil
import textwrap
from typing import TYPE_CHECKING, Annotated

from typer import Argument

import cavlock
from cavlock.errors import CavlockError, suggestion

if TYPE_CHECKING:
    from cavlock import Plugin


def plugins(
    name: Annotated[str | None, Argument(metavar="NAME", help="The plugin whose settings to show.")] = None,
) -> None:
    """List every plugin with its kind and provider, or show one plugin's settings."""
    from cavlock.cli import display
    from cavlock.interfaces import PROTOCOLS
    from cavlock.plugin_host.registry import Registry

    if name is None:
        found = cavlock.plugins()
        keys = [(one.kind, one.name) for one in found]
        marks = ["[name clash] " * (keys.count(key) > 1) for key in keys]
        display.table(
            (
                (*key, one.provider, mark + one.summary)
                for one, key, mark in zip(found, keys, marks, strict=True)
            ),
            ("Kind", "Name", "Provider", "Summary"),
        )
        return
    registry = Registry.discover()
    matches = tuple(one for kind in PROTOCOLS for one in registry.named(kind, name))
    if not matches:
        hint = suggestion(name, {one.name for one in registry.plugins})
        raise CavlockError(" ".join([f"Unknown plugin {name!r}.", hint, *registry.failures]))
    pages, faults = [], []
    for one in matches:
        try:
            pages.append(_page(one))
        except CavlockError as error:
            faults.append(str(error))
    if not pages:
        raise CavlockError(" ".join(faults))
    print(*pages, sep="\n\n\n")
    display.warn(dict.fromkeys([*Registry(matches, ()).problems(), *faults]))


def _page(plugin: Plugin) -> str:
    from cavlock.errors import blamed_on
    from cavlock.plugin_host.describing import describe_settings
    from cavlock.plugin_host.registry import built

    with blamed_on(f"Describing the {plugin.kind} {plugin.name!r}"):
        rows = describe_settings(built(plugin))
    lines = [f"{plugin.name}: {plugin.kind}, provided by {plugin.provider}", ""]
    if plugin.settings.__doc__:
        lines += [inspect.cleandoc(plugin.settings.__doc__), ""]
    lines.append("Settings:" if rows else "It has no settings.")
    for row in rows:
        default = row.default if row.default == "required" else f"default {row.default}"
        lines += _wrapped(f"{row.key}: " + "; ".join(filter(None, [row.type, default, row.bounds])), 2)
        lines += _wrapped(row.doc, 6)
    return "\n".join(lines)


def _wrapped(text: str, indent: int) -> list[str]:
    width = max(40, shutil.get_terminal_size((110, 0)).columns)
    return textwrap.wrap(
        text, width, initial_indent=" " * indent, subsequent_indent=" " * 6, break_on_hyphens=False
    )
