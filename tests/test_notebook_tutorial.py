"""A tutorial, as the notebook that the manual offers for download, runs in a real Jupyter kernel."""

import base64
import json
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import cavlock

TUTORIAL = Path(__file__).parents[1] / "docs/tutorials/quiet.py"
PACKAGES = ["ipykernel", "nbclient", "sphinx_gallery"]


def executed(script, last_cell):
    """Make the script's notebook as the manual does, add a cell, and run it. A cell that errs raises."""
    import nbformat
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager
    from nbclient import NotebookClient
    from sphinx_gallery.notebook import python_to_jupyter_cli

    python_to_jupyter_cli([str(script)])
    notebook = nbformat.read(script.with_suffix(".ipynb"), as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(last_cell))
    del notebook.cells[-1]["id"]  # which the gallery's version of the format does not have
    # With no folders of installed kernels to look in, "python3" is this interpreter.
    kernel = AsyncKernelManager(
        kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), ip="127.0.0.1"
    )
    client = NotebookClient(notebook, km=kernel, timeout=600, startup_timeout=300)
    return client.execute(cwd=script.parent, cleanup_kc=True)


@pytest.mark.slow
def test_the_quiet_tutorial_runs_and_displays_in_a_kernel(tmp_path, monkeypatch, require):
    require(*(name for name in PACKAGES if not find_spec(name)))
    monkeypatch.delenv("MPLBACKEND", raising=False)  # the kernel chooses its own
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    script = Path(shutil.copy(TUTORIAL, tmp_path))
    *cells, last = executed(script, "import sys; print(sys.executable, cavlock.__file__, sep='\\n')").cells

    assert "".join(output.text for output in last.outputs).splitlines() == [sys.executable, cavlock.__file__]
    outputs = [output for cell in cells if cell.cell_type == "code" for output in cell.outputs]
    assert [output for output in outputs if output.get("name") == "stderr"] == []

    response, result, plot = (output.data for output in outputs if "data" in output)
    assert response["text/plain"].startswith("<Response")
    assert result["text/plain"].startswith("<Result passed")
    for shown in (response, result):
        assert "<svg" in shown["text/html"] or "data:image/" in shown["text/html"]
    assert "<table" in result["text/html"]
    assert base64.b64decode(plot["image/png"]).startswith(b"\x89PNG")

    record = json.loads((tmp_path / "out/quiet/lock/result.json").read_text())
    printed = "".join(output.get("text", "") for output in outputs)
    assert f"{1e3 * record['figures']['residual_rms']:.2f} mV RMS" in printed
