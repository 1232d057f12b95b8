"""Running a subcommand, with its notes and errors as single lines."""

import argparse
import sys
import warnings
from pathlib import Path

import matplotlib
import pandas as pd
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

import arealzoo as zoo
from arealzoo import _arviz
from arealzoo._cli import results
from arealzoo._cli.fit import fit
from arealzoo._cli.flags import JOINING, READING, gathered, given, in_flags
from arealzoo._results.fitted import Fitted
from arealzoo._storage.files import atomic, check_writable
from arealzoo.data_loaders._errors import InputError, check_choice


def _picture_path(text: str) -> Path:
    path = Path(text).expanduser()
    check_choice(
        "picture type", path.suffix.lower()[1:], FigureCanvasBase.get_supported_filetypes()
    )
    check_writable(path)
    return path


def _save_figure(figure: Figure, path: Path) -> None:
    with atomic(path) as draft:
        try:
            figure.savefig(draft, dpi=150, bbox_inches="tight")
        except Exception as error:  # such as PGF without LaTeX
            reason = str(error).strip().partition("\n")[0]
            raise InputError(f"Cannot write {path} ({reason}). Try PNG, PDF or SVG.") from error
    print(f"Wrote {path}")


def _demo(arguments: argparse.Namespace) -> int:
    out, data, fits = _picture_path(arguments.out), zoo.datasets.load("nc_sids"), {}
    print(data.source)
    for name in ("glm", "leroux", "bym", "bym2"):
        print(f"Fitting {name}", flush=True)
        model = getattr(zoo.models, name)(data, "y ~ nonwhite", exposure="expected")
        fits[name] = zoo.fit(model, seed=1)
    print(_arviz.compare(fits).round(2).to_string())
    _save_figure(zoo.plot.map(fits["leroux"], "relative_risk", data), out)
    return 0


def _check(arguments: argparse.Namespace) -> int:
    picture = arguments.plot and _picture_path(arguments.plot)
    if arguments.area is None and not given(arguments, ["strata", "periods", "cumulative"]):
        if given(arguments, JOINING) or picture:
            raise InputError("To join the table to a map, name its id column with --area.")
        table = zoo.read_table(arguments.table, **given(arguments, READING))
    else:
        data = zoo.load(arguments.table, **given(arguments, READING + JOINING))
        table = data.table
        for dim, axis in data.coords.items():
            print(f"{dim}: {len(axis)} in {axis.name!r}, from {axis[0]} to {axis[-1]}")
        if data.graph is not None:
            print(zoo.weights.summary(data.graph))
        if picture:
            _save_figure(zoo.plot.graph(data), picture)
    numbers = table.select_dtypes("number")
    kinds = {
        "type": ["number" if c in numbers else "text" for c in table],
        "missing": table.isna().sum(),
    }
    figures = numbers.agg(["min", "max", "sum"]).T if numbers.size else pd.DataFrame()
    print(f"\n{len(table)} rows\n{pd.DataFrame(kinds).join(figures).to_string(na_rep='')}\n")
    print(table.head(arguments.rows or len(table)).to_string(index=False))
    return 0


def _compare(arguments: argparse.Namespace) -> int:
    if len(set(arguments.fits)) < 2:
        raise InputError("Name two or more different files to compare.")
    fits = {path: zoo.open(path) for path in arguments.fits}
    print(zoo.compare(fits, allow_mixed=arguments.allow_mixed).round(2).to_string())
    return 0


def _map(arguments: argparse.Namespace) -> int:
    out, idata, data = _picture_path(arguments.out), zoo.open(arguments.fit), None
    if arguments.geometry:
        areas = Fitted(idata).data.areas
        data = zoo.load(
            areas.to_frame(index=False),
            area=areas.name,
            graph=arguments.geometry,
            map_id=arguments.map_id,
        )
    if arguments.variable == "cluster":
        figure = zoo.plot.clusters(idata, data)
    else:
        selected = gathered(arguments.select)
        for name in selected.keys() & {"source", "variable", "data"}:  # the plot's own arguments
            check_choice("dimension", name, Fitted(idata).variable(arguments.variable).dims[2:])
        shown = given(arguments, ["statistic", "threshold", "per"]) | selected
        figure = zoo.plot.map(idata, arguments.variable, data, **shown)
    _save_figure(figure, out)
    return 0


def run(arguments: argparse.Namespace) -> int:
    """Carry out a parsed command, and return its exit status."""
    matplotlib.use("Agg")
    commands = {"demo": _demo, "check": _check, "fit": fit, "compare": _compare, "map": _map}
    commands |= {"summary": results.summary, "export": results.export, "report": results.report}

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        kind = "note" if category is zoo.DataNote else "warning"
        print(f"{kind}: {in_flags(message)}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        warnings.simplefilter("always", zoo.DataNote)
        try:
            return commands[arguments.command](arguments)
        except (InputError, OSError) as error:
            print(f"arealzoo: error: {in_flags(error)}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("arealzoo: stopped before there was anything to save.", file=sys.stderr)
            return 130
