"""From a name and a kind to the files of a plugin package."""

import os
import re
from importlib import metadata
from pathlib import Path

from cavlock.errors import CavlockError
from cavlock.files import write_folder
from cavlock.plugin_host.registry import Registry

_NAME = re.compile(r"[A-Za-z0-9]+([-_][A-Za-z0-9]+)*")
_LONGEST_NAME = 40


def new_plugin(name: str, kind: str, out: str | os.PathLike[str] | None = None) -> Path:
    """Write an installable plugin package, with a small working method and tests, and return its folder.

    Parameters
    ----------
    name
        Its name in study files: letters and digits, with single hyphens or underscores between them.
    kind
        "reader", "identifier", "synthesizer", "reducer", "discretizer", "backend", "component", "goal" or
        "device".
    out
        A new or empty folder. By default `name`, in the current folder.
    """
    installed = Registry.discover().of_kind(kind)
    if not (isinstance(name, str) and _NAME.fullmatch(name) and len(name) <= _LONGEST_NAME):
        raise CavlockError(
            f"A plugin's name must be up to {_LONGEST_NAME} ASCII letters and digits, with single hyphens or "
            f"underscores between them, as in 'my-method'; found {name!r:.60}. The folder is given by --out."
        )
    # Between a prefix and the kind, no name can be a keyword, start with a digit or shadow another module.
    distribution = f"cavlock-{name}-{kind}".lower().replace("_", "-")
    for plugin in installed:
        # The same name from the same package is the author starting afresh.
        if (plugin.name == name) != (plugin.provider == distribution):
            raise CavlockError(
                f"The {kind} {plugin.name!r} is already offered by {plugin.provider}, and a new one called "
                f"{name!r} would clash with it. Choose another name."
            )
    folder = Path(name if out is None else out)
    write_folder(folder, _files(name, kind, distribution))
    return folder


def _files(name: str, kind: str, distribution: str) -> dict[str, str]:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("cavlock.plugin_host.scaffold"),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    module = distribution.replace("-", "_")
    templates = {
        f"src/{module}/__init__.py": "hook.py",
        f"src/{module}/method.py": f"{kind}/method.py",
        f"tests/test_{kind}.py": f"{kind}/tests.py",
        "README.md": f"{kind}/README.md",
        ".gitignore": "gitignore",
        **({"example.txt": "reader/example.txt"} if kind == "reader" else {}),
        **({f"src/{module}/board.py": "device/board.py"} if kind == "device" else {}),
        "pyproject.toml": "pyproject.toml",  # last, so that a copy that was killed cannot be installed
    }
    values = {"name": name, "kind": kind, "distribution": distribution, "module": module}
    values |= {"version": metadata.version("cavlock").partition("+")[0]}
    return {path: environment.get_template(f"{one}.jinja").render(values) for path, one in templates.items()}
