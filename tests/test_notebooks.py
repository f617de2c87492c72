import nbformat
import pytest
from nbclient import NotebookClient

from tests.support import ROOT, run_in

NOTEBOOKS = sorted(path.stem for path in ROOT.glob("notebooks/*.ipynb"))


@pytest.mark.parametrize("name", run_in(NOTEBOOKS, slow=["1-paper-figures", "5-prevalence"]))
def test_notebook_runs_and_is_stored_with_its_plots(name, tmp_path):
    def pictures():
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)
    stored = pictures()
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures() == stored > 0
