"""A `Page` as HTML: a document of its own, or a fragment for a notebook."""

from __future__ import annotations

import base64
import re
from functools import cache
from typing import TYPE_CHECKING, Any

from cavlock.report.blocks import Page

if TYPE_CHECKING:
    from jinja2 import Environment


def document(page: Page, folder: str) -> tuple[str, dict[str, str]]:
    """Return a self-contained document, and each plot as SVG and as CSV, by their paths in `folder`."""
    from cavlock.report.plot_data import curves_csv

    drawings = _drawings(page)
    html = _rendered("document.html", page=page, drawings=drawings, folder=folder, inline=True)
    files = {f"{folder}/{name}.svg": svg for name, svg in drawings.items()}
    return html, files | {f"{folder}/{plot.name}.csv": curves_csv(plot) for plot in page.plots}


def fragment(page: Page) -> str:
    """Return HTML that can stand many times in another page: it has no identifier, and no global style."""
    return _rendered("fragment.html", page=page, drawings=_drawings(page), inline=False)


def _drawings(page: Page) -> dict[str, str]:
    from cavlock.report.drawing import draw

    return {plot.name: draw(plot) for plot in page.plots}


def _rendered(template: str, **values: Any) -> str:
    html = _environment().get_template(template).render(values)
    # A file's name may hold bytes that are no text.
    return html.encode(errors="replace").decode()


def _data_uri(svg: str) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


@cache
def _environment() -> Environment:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    from cavlock.report.drawing import width_pt

    environment = Environment(
        loader=PackageLoader("cavlock.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "data_uri": _data_uri,
        "width_pt": width_pt,
        "split_at_keys": re.compile(r"\b([a-z][a-z0-9]*(?:_[a-z0-9]+)+)\b").split,
    }
    return environment
