"""The plugin tutorial, followed as it is written: start a package, put the page's method in, and score it."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

PAGE = (Path(__file__).parents[1] / "docs" / "plugins.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.M | re.S)


def rows(table):
    heading, *lines = (re.split(r" {2,}", line) for line in table.splitlines())
    return {tuple(cells[:2]): dict(zip(heading, cells, strict=True)) for cells in lines}


def test_the_page_s_method_is_installed_and_scored(command, install, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [shlex.split(line) for block in blocks("sh") for line in block.splitlines()]
    start, _, _, _, copy, score = lines
    assert (command(*start[1:]).status, command(*copy[1:]).status) == (0, 0)
    file = Path(re.search(r"Replace `(.*?)` with this", PAGE)[1])
    assert file.is_file()
    file.write_text(blocks("python")[0])
    install("my_pid", f"from {file.parent.name} import cavlock_plugins")  # pip would take seconds

    # The page's command, cut to its first method and its first plant.
    _, script, method, *_ = score
    plant = score[score.index("--plants") + 1]
    paths = [str(file.parents[1].resolve()), str(tmp_path / "site"), *filter(None, [os.getenv("PYTHONPATH")])]
    done = subprocess.run(
        [sys.executable, script, method, "--plants", plant, "--against"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    found, shown = rows(done.stdout)[plant, method], rows(blocks("text")[0])
    assert set(found) <= set(shown[plant, method])
    assert (found["Verdict"], found["Order"]) == ("passed", shown[plant, method]["Order"])
    # Where a local search ends depends on rounding, so only the page's conclusion is held to.
    assert float(found["Bandwidth/Hz"]) > 2 * float(shown[plant, "pi"]["Bandwidth/Hz"])
