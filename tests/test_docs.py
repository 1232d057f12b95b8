"""The examples in the README, the manual, the docstrings and the notebooks all run."""

import doctest
import re
import runpy
import sys
from pathlib import Path

import pymc as pm
import pytest

import arealzoo as zoo

ROOT = Path(__file__).resolve().parents[1]
SHORT = {"draws": 50, "tune": 40, "chains": 1, "progress": False}
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if "```python" in p.read_text()
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.stem)
def test_page(page, tmp_path, monkeypatch, request):
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.S))
    if re.search("portugal_fertility|rio_mortality|queensland_aedc", code):
        request.getfixturevalue("originals")
    whole, fits = zoo.fit, []
    monkeypatch.setattr(zoo, "fit", lambda m, **k: fits.append(whole(m, **k | SHORT)) or fits[-1])
    monkeypatch.chdir(tmp_path)
    exec(code, names := {"zoo": zoo})
    assert fits or "data" in names


@pytest.mark.slow
def test_docstrings():
    tried = 0
    for name in [name for name in sys.modules if name.startswith("arealzoo.")]:
        result = doctest.testmod(sys.modules[name], extraglobs={"zoo": zoo, "pm": pm})
        assert not result.failed
        tried += result.attempted
    assert tried > 20


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs/api.md").read_text()
    modules = (
        zoo,
        zoo.models,
        zoo.components,
        zoo.steps,
        zoo.weights,
        zoo.explore,
        zoo.clusters,
        zoo.plot,
    )
    assert [n for m in modules for n in m.__all__ if not re.search(rf"[`.]{n}\b", page)] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_notebook(path, monkeypatch, request):
    if re.search("portugal_fertility|rio_mortality|queensland_aedc", path.read_text()):
        request.getfixturevalue("originals")
    monkeypatch.setenv("AREALZOO_SHORT", "1")
    notebook = runpy.run_path(str(ROOT / "notebooks/run.py"))["run"](path)
    assert notebook.cells[-1].outputs and path.stat().st_size < 2e6
