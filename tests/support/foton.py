"""Read foton.txt. As a script under foton's own Python, load design strings into foton.

The script reads a JSON list of banks, each with `rate_hz`, `frequency_hz` and `designs`. It saves each
bank's response twice: from the designs, and from the coefficients in a filter file that foton wrote.
"""

import json
import re
import sys
from pathlib import Path

import numpy as np


def foton_filters(text):
    """Return each filter's sensor weights, design strings and actuator weights."""
    lines = "\n".join(line for line in text.splitlines() if not line.startswith("#"))
    return [
        (np.array(into.split(), float), designs.split(), np.array(out.split(), float))
        for into, designs, out in re.findall(r"inputs ([^\n]*)\n(.*?)\noutputs ([^\n]*)", lines, re.S)
    ]


def scipy_sections(designs):
    rows = []
    for design in designs:
        gain, listed = re.fullmatch(r'sos\((.*),\[(.*)\],"s"\)', design).groups()
        values = np.array([float(word) for word in listed.split(";") if word]).reshape(-1, 4)
        rows += [[float(gain), 0, 0, 1, 0, 0], *([1, b1, b2, 1, a1, a2] for b1, b2, a1, a2 in values)]
    return np.array(rows)


def _through_a_file(foton, bank):
    path = Path("filters.txt")
    path.write_text(f"# FILTERS FOR ONLINE SYSTEM\n#\n# MODULES LOCK\n#\n# SAMPLING LOCK {bank['rate_hz']}\n")
    file = foton.FilterFile(str(path))
    for index, design in enumerate(bank["designs"]):
        file["LOCK"][index].design, file["LOCK"][index].name = design, f"part{index}"
    file.write(str(path))
    file = foton.FilterFile(str(path))
    return [file["LOCK"][index].freqresp(bank["frequency_hz"]) for index in range(len(bank["designs"]))]


def _main():
    import foton

    responses = []
    for bank in json.load(sys.stdin):
        designs = [foton.FilterDesign(design, bank["rate_hz"]) for design in bank["designs"]]
        direct = [design.freqresp(bank["frequency_hz"]) for design in designs]
        both = np.prod([direct, _through_a_file(foton, bank)], axis=1)
        responses.append([both.real.tolist(), both.imag.tolist()])
    Path("responses.json").write_text(json.dumps(responses))


if __name__ == "__main__":
    _main()
