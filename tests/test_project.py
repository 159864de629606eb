"""The manual's code runs, its generated page is current, and imports point down."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = [
    "backends",
    "zone",
    "frequency",
    "basis",
    "dft",
    "wien2k",
    "sources",
    "diagrams",
    "recipes",
    "analysis",
    "cli",
]
SAMPLES = {
    page.name: "".join(blocks)
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
}


@pytest.mark.filterwarnings("ignore::hedin.AccuracyWarning")
@pytest.mark.parametrize("page", SAMPLES)
def test_the_code_in_the_manual_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(SAMPLES[page].replace("(4, 4, 4)", "(2, 2, 2)"), {})
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed)
    assert "nan" not in printed


def test_the_settings_page_is_current():
    page = runpy.run_path(ROOT / "docs" / "settings.py")["page"]()
    assert (ROOT / "docs" / "settings.md").read_text(encoding="utf-8") == page, "run: python docs/settings.py"


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    forbidden = set(LAYERS[LAYERS.index(layer) + 1 :]) | ({"basis", "dft"} if layer == "diagrams" else set())
    for file in (ROOT / "hedin" / layer).rglob("*.py"):
        assert not forbidden & set(re.findall(r"(?:from|import) hedin\.(\w+)", file.read_text(encoding="utf-8"))), file
