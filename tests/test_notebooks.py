from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))

# What each notebook tells its reader, checked in its own variables once it has run.
CLAIMS = {
    "first_analysis": "len(called) > 10 and right.mean() > 0.85",
    "missing_values": "(estimates.sub(change, axis=0) ** 2)"
    "[table['status'] == 'one_sided'].mean().idxmin() == 'M5'",
    "paired_and_factorial_designs": "covered.mean() > 0.85 and "
    "(tables['paired']['qvalue'] <= 0.05).sum() > (tables['pairing ignored']['qvalue'] <= 0.05).sum()",
    "tmt_study": "result.attrs['model'] == 'badmm' and covered.mean() > 0.85",
    "regulated_sites": "len(regulated) > 10 and right.mean() > 0.85 and "
    "enriched.res2d.sort_values('NES')['Term'].iloc[-1] == 'truly raised'",
    "editing_a_model": "[each.attrs['sampler'] for each in results.values()] == ['gibbs', 'mixed']",
}


@pytest.fixture(scope="module")
def kernel():
    """One kernel, emptied before each notebook, since importing PyMC for each would take half a minute."""
    manager = AsyncKernelManager()
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_a_plot(path, kernel, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "store notebooks without their outputs"
    notebook.cells.insert(
        0, nbformat.v4.new_code_cell(f"%reset -f\n__import__('os').chdir({str(tmp_path)!r})")
    )
    if path.stem in CLAIMS:
        notebook.cells.append(nbformat.v4.new_code_cell(f"assert {CLAIMS[path.stem]}"))
    client = NotebookClient(notebook, km=kernel, timeout=900)
    try:
        client.execute()
    finally:
        if client.kc is not None:
            client.kc.stop_channels()
    nbformat.write(notebook, tmp_path / path.name)  # to look at
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
