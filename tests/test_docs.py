"""The examples in the README, the manual, the docstrings and the notebooks all run."""

import doctest
import re
import runpy
from pathlib import Path

import pytest
from public import public
from support import slow_or_study

import arealzoo as zoo

ROOT = Path(__file__).resolve().parents[1]
SHORT = {"draws": 50, "tune": 40, "chains": 1, "progress": False}
FETCHED = "portugal_fertility|rio_mortality|queensland_aedc|spain_suicides|pennsylvania_lung"
PUBLIC = public()
MARKS = {"README": (), "hand-built": pytest.mark.slow}
PAGES = [
    pytest.param(p, id=p.stem, marks=MARKS.get(p.stem, pytest.mark.long))
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if "```python" in p.read_text()
]
NOTEBOOKS = [
    slow_or_study(p, in_ci=p.stem == "getting_started", id=p.stem)
    for p in sorted(ROOT.glob("notebooks/*.ipynb"))
]


@pytest.fixture
def fits(tmp_path, monkeypatch):
    """Examples run in an empty folder, with their fits cut short and collected here."""
    whole, made = zoo.fit, []
    monkeypatch.setattr(zoo, "fit", lambda m, **k: made.append(whole(m, **k | SHORT)) or made[-1])
    monkeypatch.chdir(tmp_path)
    return made


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", PAGES)
def test_page(page, fits, request):
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.S))
    if re.search(FETCHED, code):
        request.getfixturevalue("originals")
    exec(code, names := {"zoo": zoo})
    assert fits or "data" in names


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if callable(value)])
def test_docstring_example(name, fits):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, name, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    result = runner.run(example)
    assert result.attempted and not result.failed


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


@pytest.mark.parametrize("path", NOTEBOOKS)
def test_notebook(path, monkeypatch, request):
    if re.search(FETCHED, path.read_text()):
        request.getfixturevalue("originals")
    monkeypatch.setenv("AREALZOO_SHORT", "1")
    notebook = runpy.run_path(str(ROOT / "notebooks/run.py"))["run"](path)
    assert notebook.cells[-1].outputs and path.stat().st_size < 2e6
