"""The pages as a real browser lays them out."""

import html
import json
import re
import subprocess
from pathlib import Path

from cavlock import Signal
from cavlock.report import render
from support.plants import random_plant, reference_plant
from support.reports import result_of

HOSTILE = '<img src=x onerror="document.title=1"><script>document.title=1</script> $x$ & ' + "long" * 30
WIDTHS = 360, 1280


def test_pages_fit_their_window_load_nothing_and_keep_text_as_text(tmp_path, require):
    require("chromium")
    sensors = [Signal(name, "V") for name in (HOSTILE, "y2", "y3")]
    report = {"title": HOSTILE, "description": HOSTILE}
    results = {
        "one loop": result_of(reference_plant(), 20),
        "three loops": result_of(random_plant(1, 3, 3), 5, sensors=sensors, report=report),
        "failed": result_of(reference_plant(), 400),
    }
    frames, plots = [], {}
    for name, result in results.items():
        files = render(result)
        plots[name] = sum(file.endswith(".svg") for file in files)
        # Without its policy, so that whatever the page asks for, or lets in, would be seen to happen.
        page, policies = re.subn(r'<meta http-equiv="Content-Security-Policy".*>', "", files["report.html"])
        assert policies == 1
        source = html.escape(page)
        frames += [f'<iframe name="{name}" width={width} srcdoc="{source}"></iframe>' for width in WIDTHS]
    script = Path(__file__).with_name("measure.js").read_text()
    (tmp_path / "frames.html").write_text(
        f"<meta charset=utf-8>{''.join(frames)}<script>{script}</script>", "utf-8"
    )
    flags = ["--headless", "--no-sandbox", "--disable-background-networking", f"--user-data-dir={tmp_path}"]
    command = ["chromium", *flags, "--dump-dom", (tmp_path / "frames.html").as_uri()]
    dumped = subprocess.run(command, capture_output=True, check=True, encoding="utf-8", timeout=120).stdout
    pages = json.loads(html.unescape(re.search(r"<pre>(.*)</pre>", dumped)[1]))

    assert [(page["name"], page["width"]) for page in pages] == [(n, w) for n in results for w in WIDTHS]
    for page in pages:
        name = page["name"]
        assert (
            page["title"] == page["heading"] == (HOSTILE if name == "three loops" else "Lock design report")
        )
        assert page["verdict"] == ("Failed: the loop is unstable" if name == "failed" else "Passed")
        assert (page["loaded"], page["overflow"], page["plots"]) == (0, 0, plots[name])
        assert (page["clipped"], page["overlapping"]) == ([], [])
        assert page["smallest_text_px"] >= 7
