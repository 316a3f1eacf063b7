"""The worked studies that ship with the package, and copies of them that stand on their own."""

import re
import tomllib
from pathlib import Path
from typing import Any

from cavlock.errors import CavlockError, suggestion
from cavlock.files import File, file_errors, read_text, write_folder

_STUDY = "study.toml"
_OUTSIDE_BASE = re.compile(r'^base = "(\.\./[^"]+)"', re.MULTILINE)
_MANUAL_LINK = re.compile(r"\[([^\]]+)\]\(\.\./\.\./(docs/[^)#]+)[^)]*\)")


def example(name: str, out: File | None = None) -> Path:
    """Copy a worked study out of the installed package.

    Parameters
    ----------
    name
        Such as "baseline". The command `cavlock example` lists them.
    out
        A new or empty folder. By default `name`, in the current folder. One that holds an unchanged copy
        is left as it is, so a script can be run again.

    Returns
    -------
    pathlib.Path
        The folder, which `run` takes; or `tune`, if its study has a device.

    Examples
    --------
    >>> import cavlock
    >>> (cavlock.example("baseline") / "study.toml").is_file()
    True
    """
    sources = _sources()
    if name not in sources:
        raise CavlockError(f"Unknown example {name!r}. {suggestion(str(name), sources)}")
    folder, files = Path(name if out is None else out), _files(sources[name])
    with file_errors("read", folder):
        if all((path := folder / name).is_file() and path.read_bytes() == files[name] for name in files):
            return folder
    # The study comes last, so that a copy that was killed cannot be run.
    write_folder(folder, {name: files[name] for name in sorted(files, key=lambda name: name == _STUDY)})
    return folder


def titles() -> dict[str, str]:
    """Return each example's title, by name."""
    return {name: tables(source)["report"]["title"] for name, source in _sources().items()}


def tables(folder: Path) -> dict[str, Any]:
    """Return the tables of an example's study, as they are written."""
    return tomllib.loads(read_text(folder / _STUDY))


def _sources() -> dict[str, Path]:
    package = Path(__file__).resolve().parent
    # A wheel holds the studies. An editable install has them in its checkout.
    root = package / "studies" if (package / "studies").is_dir() else package.parents[1] / "studies"
    return {file.parent.name: file.parent for file in sorted(root.glob(f"*/{_STUDY}"))}


def _files(source: Path) -> dict[str, bytes]:
    """Return a study's files, changed so that none points outside their folder."""
    files = {}

    def bring_in(base: re.Match[str]) -> str:
        path = first = source / base[1]
        while path.name not in files:  # with the bases beside it that it builds on
            files[path.name] = (text := read_text(path)).encode()
            path = path.with_name(tomllib.loads(text).get("base", path.name))
        return f'base = "{first.name}"'

    for path in source.glob("[!.]*.*"):
        if path.suffix == ".toml":
            files[path.name] = _OUTSIDE_BASE.sub(bring_in, read_text(path)).encode()
        elif path.suffix == ".md":
            text = _MANUAL_LINK.sub(r"\1 (`\2` in cavlock's source)", read_text(path))
            text = text.replace(f"studies/{source.name}/", "").replace(f"studies/{source.name}", ".")
            files[path.name] = text.replace("```sh\n", "```sh\n# From this folder:\n", 1).encode()
        elif path.is_file():
            files[path.name] = path.read_bytes()
    return files
