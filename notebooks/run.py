"""Run the notebooks named, or all of them. With --save their outputs are written back."""

import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def run(path, save=False):
    notebook = nbformat.read(path, 4)
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        NotebookClient(notebook, timeout=3600, record_timing=False, resources=resources).execute()
    for cell in notebook.cells:
        # tqdm's advice to install widgets holds a path of the machine that ran the notebook.
        if "outputs" in cell:
            cell.outputs = [o for o in cell.outputs if "IProgress" not in o.get("text", "")]
    if save:
        nbformat.write(notebook, path)
    return notebook


if __name__ == "__main__":
    names = [name for name in sys.argv[1:] if name != "--save"] or [""]
    for path in sorted(Path(__file__).parent.glob("*.ipynb")):
        if any(name in path.name for name in names):
            print(path.name, flush=True)
            run(path, "--save" in sys.argv)
