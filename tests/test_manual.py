"""The Python in the manual's pages runs. Its tutorials and the quick start's commands run in `make docs`."""

import re
from pathlib import Path

import pytest

from cavlock.plugin_host import registry

DOCS = Path(__file__).parents[1] / "docs"
CODE = {
    page.name: "\n".join(blocks)
    for page in sorted(DOCS.glob("*.md"))
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S))
}


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("page", CODE)
def test_a_pages_examples_run_in_an_empty_folder(page, tmp_path, monkeypatch, require):
    if "gcc" in CODE[page]:
        require("gcc")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "registered", {})
    names = {"__name__": "__main__"}
    exec(compile(CODE[page], page, "exec"), names)
    assert "result" not in names or names["result"].passed
