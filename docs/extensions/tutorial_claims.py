"""Fail the build if a tutorial's designs do not bear out its text, which names no figure of theirs."""

import json
from pathlib import Path

from sphinx.errors import ExtensionError


def claims(out):
    """Return whether each claim holds, going by the files that the tutorials wrote into `out`."""
    fast, quiet, mimo = (
        json.loads((out / name / "lock/result.json").read_text()) for name in ("own_cavity", "quiet", "mimo")
    )
    rows = json.loads((out / "mimo/signals/signals.json").read_text())["rows"]
    if not all([fast["passed"], quiet["passed"], mimo["passed"], *(r["status"] == "passed" for r in rows)]):
        return {"every design passes": False}

    def ratio(result, rival, figure):
        return result["figures"][figure] / result[rival]["figures"][figure]

    exported = mimo["figures"]["residual_rms"]
    return {
        "own_cavity: the lock is much faster than a PI": ratio(fast, "best_pi", "lock_bandwidth_hz") > 2,
        "quiet: the lock is much quieter than the PI": ratio(quiet, "existing", "residual_rms") < 1 / 3,
        "quiet: it pays with phase margin": ratio(quiet, "existing", "phase_margin_deg") < 1,
        "mimo: each addition lowers the residual": all(row["change"] < -0.1 for row in rows[1:]),
        "mimo: the exported lock gains from both additions": exported < 0.9 * rows[-2]["residual_rms"],
    }


def check(app):
    if not app.config.sphinx_gallery_conf["plot_gallery"]:  # `-D plot_gallery=0` runs no tutorial
        return
    found = claims(Path(app.srcdir) / "generated/scripts/out")
    if untrue := [claim for claim, holds in found.items() if not holds]:
        raise ExtensionError(f"The tutorials' results do not show that {'; '.join(untrue)}.")


def setup(app):
    app.connect("builder-inited", check, priority=900)  # after the gallery has run them
    return {"parallel_read_safe": True}
