"""Writes the reference of commands, study keys and plugin settings from the code, for pages to include."""

import inspect
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from typer.main import get_command

import cavlock
from cavlock.cli.app import app as command_line
from cavlock.plugin_host.describing import SettingRow, describe_settings


def _text(plain: str) -> str:
    """Keep a docstring's code spans, and let nothing else in it be taken for markup."""
    parts = re.split(r"(`+[^`]*`+)", plain)
    return "".join(
        part if i % 2 else re.sub(r"([\\*_<>\[\]|$])", r"\\\1", part) for i, part in enumerate(parts)
    )


def _table(heading: str, rows: Iterable[tuple[str, str, str]]) -> str:
    """Two columns, so that it fits a narrow window: the name, and its meaning over a line of small facts."""
    lines = [
        f"| `{name}` | {_text(meaning)} {f'<small>{_text(facts)}</small>' if facts else ''} |"
        for name, meaning, facts in rows
    ]
    return "\n".join([f"| {heading} | Meaning |", "|---|---|", *lines]) if lines else ""


def _keys(rows: Iterable[SettingRow]) -> str:
    def facts(row: SettingRow) -> str:
        default = {"required": "required", "unset": "", "{}": "", "[]": "", '""': ""}
        parts = row.type, row.bounds, default.get(row.default, f"default {row.default}")
        return "; ".join(filter(None, parts))

    return _table("Key", ((row.key, row.doc, facts(row)) for row in rows))


def _options(context: Any, parameters: Iterable[Any]) -> str:
    def row(parameter: Any) -> tuple[str, str, str]:
        name, text = parameter.get_help_record(context)
        meaning, _, facts = re.sub(r"\s*\[([^\[\]]*)\]$", r"\n\1", " ".join(text.split())).partition("\n")
        return re.sub(r" <.*>$", "", name).replace("|", r"\|"), meaning, facts

    return _table("Argument or option", map(row, parameters))


def _commands() -> Iterator[str]:
    root: Any = get_command(command_line)
    # `reads_files` gives the same options to several commands; they are listed once.
    check, identify = ({each.name for each in root.commands[name].params} for name in ("check", "identify"))
    shared = (check & identify) - {"as_json"}
    for name, command in root.commands.items():
        context = command.context_class(command, info_name=f"cavlock {name}")
        reads = shared <= {each.name for each in command.params}
        own = [each for each in command.params if not (reads and each.name in shared)]
        yield f"## cavlock {name}"
        yield _text(inspect.cleandoc(command.help).replace("\b", ""))
        usage = " ".join(command.collect_usage_pieces(context)).replace("{", "").replace("}", "")
        yield f"```text\ncavlock {name} {usage}\n```"
        yield _options(context, own)
        function = {"spectrum": "read_spectrum"}.get(name, name.replace("-", "_"))
        yield f"In Python: {{func}}`cavlock.{function}`."
        if reads:
            yield "It also takes the [options for reading files](#options-for-reading-files)."
            reading = _options(context, (each for each in command.params if each.name in shared))
    yield from ("## Options for reading files", reading)


def _study() -> Iterator[str]:
    rows = describe_settings(cavlock.Study)
    tables = {row.key.rpartition(".")[0] for row in rows}
    # Each table of the study, and each that is directly within [plant], has a heading of its own.
    headed = [
        row
        for row in rows
        if row.key.rpartition(".")[0] in ("", "plant")
        and {row.key, f"{row.key}[]", f"{row.key}.NAME"} & tables
    ]
    yield "## At the top"
    yield _keys(row for row in rows if "." not in row.key and row not in headed)
    for head in headed:
        (path,) = {head.key, f"{head.key}[]", f"{head.key}.NAME"} & tables
        deeper = tuple(
            f"{other.key}{mark}" for other in headed if other.key.startswith(f"{path}.") for mark in ".["
        )
        within = [row for row in rows if row.key.startswith(f"{path}.") and row not in headed]
        title = f"[[{head.key}]]" if path.endswith("[]") else f"[{path}]"
        yield f"{'###' if '.' in head.key else '##'} `{title}`"
        yield _text(head.doc) + (" Required." if head.default == "required" else "")
        yield _keys(
            replace(row, key=row.key[len(path) + 1 :]) for row in within if not row.key.startswith(deeper)
        )


def _plugins() -> Iterator[str]:
    built_in = (plugin for plugin in cavlock.plugins() if plugin.provider == "cavlock")
    for kind, plugins in groupby(built_in, lambda plugin: plugin.kind):
        yield f"## {kind.title()}s"
        for plugin in plugins:
            yield f"({kind}-{plugin.name})=\n### `{plugin.name}`"
            yield _text(inspect.getdoc(plugin.settings) or "")
            yield _keys(describe_settings(plugin.settings)) or "It has no settings."


def _write(app: Sphinx) -> None:
    folder = Path(app.srcdir, "generated")
    folder.mkdir(exist_ok=True)
    for name, blocks in {"commands": _commands(), "study": _study(), "plugins": _plugins()}.items():
        (folder / f"{name}.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write)
