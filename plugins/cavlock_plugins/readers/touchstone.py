"""Touchstone files, versions 1 and 2."""

import io
import math
import re
from pathlib import Path

import numpy as np

from cavlock import CavlockError, Outcome, Response, Settings, clean, decode_text
from cavlock.numerics import Array
from cavlock_plugins.readers.guards import check_size, parsing

_OPTIONS = {
    "unit": ("GHz", "Hz", "kHz", "MHz"),
    "parameter": ("S", "Y", "Z", "G", "H"),
    "format": ("MA", "DB", "RI"),
}
_OPTION_OF = {word.lower(): (key, word) for key, words in _OPTIONS.items() for word in words}
_EXTENSION = re.compile(r"\.[syzgh](\d{1,4})p", re.IGNORECASE)


class TouchstoneReader(Settings):
    """Touchstone 1 and 2, with any number of ports. Entry (i, j) is S_ij, or Y, Z, G or H as stored."""

    @classmethod
    def confidence(cls, path: Path, head: bytes) -> float:
        """Know the format by its first line that is no comment."""
        first = next(iter(_lines(decode_text(head))), "").lower()
        if re.match(r"\[version\]\s*2", first):
            return 1
        try:
            stated = _stated(first) if first.startswith("#") else None
        except CavlockError:
            stated = None
        if _EXTENSION.fullmatch(path.suffix):
            return 1 if stated is not None else 0.95 * first.startswith("#")
        # "# Hz dB" could head any table.
        return float(len(stated or ()) > 1 and bool({"parameter", "ohms"} & set(stated or ())))

    def read(self, path: Path) -> Outcome[Response]:
        """Return the response."""
        from skrf.io.touchstone import Touchstone

        with parsing("Touchstone"):
            text = decode_text(path.read_bytes())
            options, keywords, rows = _sections(_lines(text))
            shape = keywords.get("matrix format", "full").lower()
            ports = int(keywords["number of ports"]) if "number of ports" in keywords else _ports(rows, path)
            if ports == 2 and "version" not in keywords and len(rows[0]) == 9:
                rows = _without_noise(rows)
            points = _points(rows, ports, shape, keywords.get("number of frequencies"))
            order = keywords.get("two-port data order", "21_12") if shape == "full" else "12_21"
            # In this one spelling, scikit-rf converts nothing to S, and takes no falling sweep for noise.
            header = (
                f"[Version] 2.0\n# {options['unit']} S {options['format']} R 50\n[Number of Ports] {ports}\n"
                f"[Two-Port Data Order] {order}\n[Matrix Format] {shape}\n[Network Data]\n"
            )
            stream = io.StringIO(header + "\n".join(points))
            stream.name = "data.ts"
            hz, values = Touchstone(stream).get_sparameter_arrays()
            if "version" not in keywords:
                values = values * _scale(options)
        names = keywords.get("mixed-mode order", "").split() or [f"port{n + 1}" for n in range(ports)]
        cleaned = clean(hz, values, inputs=names, outputs=names)
        understood = {
            "format": f"Touchstone {keywords.get('version', '1')}, {ports}-port",
            "values": f"{options['parameter']} parameters as {options['format']}",
            "frequency": f"in {options['unit']}",
        }
        return Outcome(cleaned.value, understood, (*_warnings(values, path, text), *cleaned.warnings))


def _lines(text: str) -> list[str]:
    return [kept for line in re.split("[\r\n]", text) if (kept := line.partition("!")[0].strip(" \t\x1a"))]


def _stated(line: str) -> dict[str, str]:
    """Return what an option line states. Its words may come in any order."""
    stated = {}
    for word in line[1:].lower().split():
        if word in _OPTION_OF:
            stated[_OPTION_OF[word][0]] = _OPTION_OF[word][1]
        elif re.fullmatch(r"r?\d[\d.,e+-]*", word):
            stated["ohms"] = f"{stated.get('ohms', '')} {word.lstrip('r')}"
        elif word != "r":
            raise CavlockError(f"The option line has {word!r:.40}. It should be like '# Hz S RI R 50'.")
    return stated


def _sections(lines: list[str]) -> tuple[dict[str, str], dict[str, str], list[list[str]]]:
    """Return the options, the keywords and the rows of network data."""
    stated, keywords, rows, section = None, {}, [], "network data"
    for line in lines:
        if line.startswith("#"):
            stated = _stated(line) if stated is None else stated
        elif line.startswith("["):
            section, _, value = line[1:].partition("]")
            section = " ".join(section.lower().split())
            keywords[section] = value.strip()
        elif section == "network data":
            rows.append(line.replace(",", ".").split())
    if stated is None or not rows:
        raise CavlockError("It needs an option line, such as '# Hz S RI R 50', and then rows of data.")
    return {key: words[0] for key, words in _OPTIONS.items()} | stated, keywords, rows


def _ports(rows: list[list[str]], path: Path) -> int:
    """Values come in pairs, so only a row that starts with a frequency has an odd length."""
    following = next((n for n, row in enumerate(rows) if n and len(row) % 2), len(rows))
    count = sum(map(len, rows[:following]))
    ports = math.isqrt(count // 2)
    if ports and count == 1 + 2 * ports**2:
        return ports
    named = _EXTENSION.fullmatch(path.suffix)
    if not named or count == 5:
        raise CavlockError(
            f"Its first point has {count} numbers, but n ports need 1 + 2 n^2. Export it again."
        )
    return int(named[1])


def _without_noise(rows: list[list[str]]) -> list[list[str]]:
    """Noise parameters follow in rows of five, and start again from a lower frequency."""
    end = next(n for n in range(len(rows), 0, -1) if len(rows[n - 1]) != 5)
    return rows[:end] if end < len(rows) and float(rows[end][0]) <= float(rows[end - 1][0]) else rows


def _points(rows: list[list[str]], ports: int, shape: str, declared: str | None) -> list[str]:
    """Return one line for each frequency."""
    if ports < 1 or shape not in ("full", "lower", "upper"):
        raise CavlockError(f"A matrix of {ports} ports in the format {shape!r:.40} is not Touchstone.")
    check_size((int(declared or 1), ports, ports), "Its header")
    width = 1 + (2 * ports**2 if shape == "full" else ports * (ports + 1))
    points, point = [], []
    for row in rows:
        point += row
        if len(point) > width:
            break
        if len(point) == width:
            points.append(" ".join(point))
            point = []
    if point:
        raise CavlockError(
            f"Point {len(points) + 1} lacks the {width} numbers that {ports} ports need. Export it again."
        )
    if declared and int(declared) != len(points):
        raise CavlockError(f"It declares {declared} frequencies, but holds {len(points)}. Export it again.")
    check_size((len(points), ports, ports), "It")
    return points


def _scale(options: dict[str, str]) -> Array:
    """Version 1 stores impedances and admittances relative to the reference resistance."""
    if options["parameter"] == "S":
        return np.ones(())
    powers = {"Z": [1], "Y": [-1], "H": [1, -1], "G": [-1, 1]}[options["parameter"]]
    root = np.array(options.get("ohms", "50").replace(",", ".").split(), float) ** (np.array(powers) / 2)
    return np.outer(root, root)


def _warnings(values: Array, path: Path, text: str) -> list[str]:
    ports, warnings = values.shape[1], []
    if (named := _EXTENSION.fullmatch(path.suffix)) and int(named[1]) != ports:
        warnings.append(f"Its name ends in {path.suffix}, but its rows are those of a {ports}-port.")
    if not values.any(axis=0).all():
        warnings.append("Some entries are 0 throughout. Keep the measured ones with --channel and --input.")
    if (last := text.splitlines()[-1]) and text.endswith(last) and not re.search(r"[!\]]|[\s\x1a]$", last):
        warnings.append(
            f"The file may have been cut short: it ends in {last.split()[-1]!r:.40}, with no line end."
        )
    return warnings
