"""Build the manual into build/manual: the README, docs/, the notebooks and a reference.

The pages keep their places, so that a link that works in the repository works in the site.
Any warning, such as a broken link or a malformed docstring, fails the build.
"""

import inspect
import shutil
from pathlib import Path
from types import ModuleType

from sphinx.cmd.build import build_main

import arealzoo

ROOT = Path(__file__).resolve().parents[1]
PAGES, SITE = ROOT / "build/pages", ROOT / "build/manual"
# The sidebar. A page that matches nothing here fails the build.
CONTENTS = {
    "Guide": [
        "docs/choosing",
        "docs/data",
        "docs/maps",
        "docs/families",
        "docs/fitting",
        "docs/laplace",
        "docs/hand-built",
        "docs/checking",
        "docs/comparing",
        "docs/results",
        "docs/plots",
        "docs/from-r",
    ],
    "Models": ["docs/models/additive", "docs/models/disease-mapping", "docs/models/*"],
    "Notebooks": ["notebooks/getting_started", "notebooks/building_models", "notebooks/*"],
    "Reference": ["docs/api", "reference/*"],
    "The library": ["docs/validation", "docs/performance", "docs/architecture", "CONTRIBUTING"],
}


def _entry(name: str, value: object) -> str:
    if not inspect.isclass(value):
        return f".. autofunction:: arealzoo::{name}\n"
    if issubclass(value, BaseException):
        return f".. autoexception:: arealzoo::{name}\n"
    members = "" if name.startswith("steps.") else "   :members:\n"
    return f".. autoclass:: arealzoo::{name}\n{members}"


def reference_page(title: str, module: ModuleType) -> str:
    """A table of the module's public names, and then each one's docstring."""
    values = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    prefix = title.removeprefix("arealzoo").lstrip(".")
    names = {
        f"{prefix}.{name}".lstrip("."): value
        for name, value in values.items()
        if not isinstance(value, ModuleType)
    }
    table = ".. autosummary::\n   :signatures: none\n\n" + "".join(f"   ~{n}\n" for n in names)
    heading = title if prefix else f"{title} (top level)"
    head = [f"{heading}\n{'=' * len(heading)}\n", f"{inspect.getdoc(module)}\n"]
    entries = [_entry(name, value) for name, value in names.items()]
    return "\n".join([*head, ".. currentmodule:: arealzoo\n", table, *entries])


def gather() -> None:
    shutil.rmtree(PAGES, ignore_errors=True)
    for folder in ("docs", "notebooks"):
        shutil.copytree(ROOT / folder, PAGES / folder, ignore=shutil.ignore_patterns("*.py", ".*"))
    shutil.copy(ROOT / "CONTRIBUTING.md", PAGES)

    sidebar = "".join(
        f"\n```{{toctree}}\n:hidden:\n:glob:\n:caption: {caption}\n\n"
        + "\n".join(pages)
        + "\n```\n"
        for caption, pages in CONTENTS.items()
    )
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    (PAGES / "index.md").write_text(readme + sidebar, encoding="utf-8")

    (PAGES / "reference").mkdir()
    parts = {f"arealzoo.{name}": getattr(arealzoo, name) for name in arealzoo.__all__}
    for title, module in {"arealzoo": arealzoo, **parts}.items():
        if isinstance(module, ModuleType):
            page = PAGES / f"reference/{title}.rst"
            page.write_text(reference_page(title, module), encoding="utf-8")


if __name__ == "__main__":
    gather()
    shutil.rmtree(SITE, ignore_errors=True)
    strictly = ["--fail-on-warning", "--quiet", "--conf-dir", str(ROOT / "docs")]
    caches = ["--doctree-dir", str(PAGES / ".doctrees")]
    status = build_main([*strictly, *caches, str(PAGES), str(SITE)])
    print(f"The manual is at {(SITE / 'index.html').relative_to(ROOT)}")
    raise SystemExit(status)
