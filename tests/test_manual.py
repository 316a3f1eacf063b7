"""The manual's Python runs, and its links lead somewhere. Its tutorials run in `make docs`."""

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


@pytest.mark.parametrize(
    "page",
    [DOCS.parent / "README.md", *sorted(DOCS.parent.glob("studies/*/README.md"))],
    ids=lambda page: "top" if page.parent == DOCS.parent else page.parent.name,
)
def test_a_readmes_links_work_in_the_source_tree(page):
    """They are read there, where Sphinx's own check of links does not reach."""
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}, (
                link
            )
