import nbformat
import pytest
from nbclient import NotebookClient

from tests.conftest import ROOT
from tests.networks import edge_lists

pytestmark = pytest.mark.slow

CLUBS = ["Udinese_Calcio", "Watford_FC", "NEC_Nijmegen", "CA_Osasuna", "Milan", "Inter_Milan"]


def run_notebook(folder):
    """Returns the HTML that its cells show."""
    notebook = nbformat.read(ROOT / "examples" / "player-transfers.ipynb", 4)
    NotebookClient(notebook, timeout=300).execute(cwd=folder)
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ())]
    assert sum("image/png" in each for each in shown) == 4
    for figure in folder.glob("*.png"):
        assert f"(images/{figure.name})" in (ROOT / "docs" / "paper.md").read_text()
    return [each["text/html"] for each in shown if "text/html" in each]


def test_it_runs_on_a_file_of_the_same_form(tmp_path, monkeypatch):
    monkeypatch.delenv("DYNACD_DATA", raising=False)
    names, snapshots = {f"n{n}": club for n, club in enumerate(CLUBS)}, edge_lists()[:5]
    rows = [
        [*(names.get(end, end) for end in edge), *(str(int(edge in each)) for each in snapshots)]
        for edge in sorted(set().union(*snapshots))
    ]
    header = ["source", "target", *(f"weight_t{t}" for t in range(5))]
    (tmp_path / "transfers.dat").write_text("".join(" ".join(r) + "\n" for r in [header, *rows]))
    assert "80 nodes in 5 snapshots" in run_notebook(tmp_path)[0]


def test_it_finds_the_papers_cases(real_data, tmp_path, monkeypatch):
    monkeypatch.setenv("DYNACD_DATA", str(real_data.absolute()))
    fit, _, udinese, _, merged = run_notebook(tmp_path)
    assert "261 nodes in 5 snapshots" in fit
    assert "Watford_FC: Q 0.9" in udinese
    assert merged.count("Milan") >= 4
