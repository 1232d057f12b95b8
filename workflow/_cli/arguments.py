"""The command line's arguments. Nothing heavy is imported here, so that --help is instant."""

import argparse
import json
from importlib.metadata import version

from arealzoo import models

_FIT_EXAMPLES = """examples:
  arealzoo fit leroux counts.csv --area fips --graph counties.shp \\
      --formula "y ~ poverty" --exposure expected --out leroux.nc
  arealzoo fit st_lag counts.csv --area fips --time year --graph counties.gal \\
      --formula "y ~ 1" --exposure expected --trend dynamic --out panel.nc
  arealzoo fit spatial_lee_carter deaths.csv --area region --time year --group age \\
      --graph regions.geojson --deaths deaths --exposure population --out lc.nc
  arealzoo fit additive deaths.csv --time year --group age --strata sex \\
      --formula "deaths ~ C(sex) + rw2(age, by=sex) + rw1(year)" \\
      --exposure population --out national.nc

A formula is code: never run one from a source that you do not trust."""

_A_FIT = "a file from arealzoo fit"


def setting(text: str) -> tuple[str, object]:
    """NAME=VALUE, where a value that reads as JSON is taken as such."""
    name, sign, value = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    try:
        return name, json.loads(
            {"True": "true", "False": "false", "None": "null"}.get(value, value)
        )
    except ValueError:
        return name, value


def threshold(text: str) -> float | str:
    return text if text == "overall" else float(text)


def _table_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "table",
        metavar="TABLE",
        help="text, Excel, Parquet, R, Stata, SPSS, SAS or dBase, or a map with data",
    )
    add = parser.add_argument_group("reading the table and the map").add_argument
    add("--area", help="the column of area ids; leave it out for one population with no map")
    add("--time", help="the column of periods, or its name for a table that is wide by year")
    add("--group", help="the column of age groups, or its name for a table that is wide by age")
    add(
        "--strata",
        nargs="+",
        action="extend",
        metavar="COLUMN",
        help="the columns of further axes, such as sex or race",
    )
    add(
        "--graph", help="a map (shapefile, GeoJSON, GeoPackage, KML and others) or a neighbour file"
    )
    add("--geometry", help="outlines for plots, where --graph is a neighbour file")
    add("--map-id", help="the map's id column")
    add("--layer", help="the map's layer")
    add("--snap", type=float, help="polygons this close, in map units, count as touching")
    add("--crs", help="the map's CRS where it has none: EPSG:4326, or planar")
    add(
        "--periods",
        nargs="+",
        action="extend",
        help="every period in order, where they are not years or dates",
    )
    add("--value", help="the name for the cells of a wide table (default: value)")
    add(
        "--where",
        type=setting,
        action="append",
        metavar="COLUMN=VALUE",
        help="keep only these rows; repeat it for more values or columns",
    )
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="'.' or ',', where 1,234 reads two ways",
    )
    add("--dash", choices=["zero", "missing"], help="what a cell of '-' means")
    add(
        "--missing",
        nargs="+",
        action="extend",
        metavar="MARK",
        help="further marks for a missing value",
    )
    add(
        "--suppressed",
        type=int,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="the range of a suppressed count",
    )
    add(
        "--dayfirst",
        action=argparse.BooleanOptionalAction,
        help="whether 01/02/2020 is in February",
    )
    add("--encoding", help="the text encoding, where it is not detected")
    add("--separator", help="the character between cells, where it is not detected")
    add("--sheet", help="the worksheet, the object of an R file, or the file in an archive")
    add("--top-coded", choices=["limit", "missing"], help="what a cell such as 250,000+ becomes")
    add("--weeks", choices=["iso", "epi"], help="periods are weeks from Monday, or from Sunday")
    add(
        "--cumulative",
        nargs="+",
        action="extend",
        metavar="COLUMN",
        help="running totals, to be turned into the increase in each period",
    )
    for flag, meaning in {
        "--drop-blank-ids": "leave out the rows that have no area, period or group",
        "--join-islands": "link each area that has no neighbour to the nearest one",
    }.items():
        add(flag, action="store_true", default=None, help=meaning)


def _fit_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", metavar="MODEL", choices=models.__all__, help=", ".join(models.__all__)
    )
    _table_options(parser)
    parser.add_argument("--out", required=True, help="the netCDF file to write")
    add = parser.add_argument_group("the model").add_argument
    add("--formula", help="such as 'y ~ x1 + x2' or 'y ~ x + rw2(age) + (1 | region)'")
    add("--response", help="the column to model, for stm, sfc and multiscale_dlm")
    add("--deaths", help="the column of deaths, for the Lee-Carter models")
    add("--exposure", help="the column of expected counts, person-years or trials")
    add(
        "--family",
        help="poisson, negative_binomial, zero_inflated_poisson, zero_inflated_negative_binomial, "
        "binomial, beta_binomial, gaussian or student_t",
    )
    add("--variance", help="the column of a Gaussian response's known sampling variances")
    add("--trend", help="linear, dynamic or ar1, for st_leroux and st_lag")
    add("--structure", help="for stm")
    add(
        "--levels",
        nargs="+",
        action="extend",
        help="columns from coarse to fine, for multiscale_dlm",
    )
    add(
        "--fix",
        type=setting,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="hold a parameter at a number, such as rho=0.9, or at a list, such as [0.1,0.2]",
    )
    add(
        "--option",
        type=setting,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="any other argument of the factory",
    )
    add = parser.add_argument_group("sampling").add_argument
    add(
        "--method",
        choices=["nuts", "laplace"],
        help="nuts (the default) is exact; laplace is an approximation, far faster on large maps",
    )
    for name, meaning in {
        "seed": "makes the draws reproducible",
        "draws": "kept per chain",
        "tune": "warm-up per chain",
        "chains": "default: 4",
        "cores": "chains run at once",
        "thin": "iterations per kept draw",
    }.items():
        add(f"--{name}", type=int, help=meaning)
    add("--target-accept", type=float, help="raise it towards 0.99 against divergences")
    add(
        "--keep",
        nargs="*",
        action="extend",
        metavar="NAME",
        help="which arrays by area to store, or all",
    )


def _estimate_options(parser: argparse.ArgumentParser) -> None:
    """Those that `export` and `report` share."""
    add = parser.add_argument
    add("--per", type=float, help="the denominator of rates, such as 100000")
    add("--level", type=float, help="the probability of the intervals; default: 0.95")
    add("--population", help="a column that turns relative risks into rates, or weights means")
    add(
        "--standard",
        metavar="TABLE",
        help="a standard population for direct standardisation: age groups, and then weights",
    )


def _summary_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", metavar="FIT", help=_A_FIT)
    add("--level", type=float, help="the probability of the intervals; default: 0.95")
    add("--variables", nargs="+", action="extend", help="show these in place of the usual ones")
    add("--out", help="also write the table to this CSV, Excel or Parquet file")


def _export_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", metavar="FIT", help=_A_FIT)
    add("--out", required=True, help="the file to write: .csv, .xlsx, .gpkg or .parquet")
    add(
        "--by",
        nargs="*",
        action="extend",
        metavar="COLUMN",
        help="the axes or columns to keep, averaging over the rest; default: every cell",
    )
    _estimate_options(parser)
    add("--total", action="store_true", help="give sums, such as expected events, not averages")
    add("--difference", nargs=2, metavar=("FROM", "TO"), help="the change between two periods")
    add(
        "--threshold",
        type=threshold,
        help="add the probability of exceeding this number, or 'overall'",
    )
    add("--ranks", action="store_true", help="add ranks, with intervals")
    add("--variable", help="another variable of the fit, such as effect")
    add("--forecast", type=int, metavar="PERIODS", help="give so many future periods instead")


def _report_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fits", nargs="+", metavar="FIT", help="one or more files from arealzoo fit")
    add("--out", default="report.html", help="the HTML file to write; default: report.html")
    add("--title", help="the page's heading")
    add("--names", metavar="COLUMN", help="the column of the areas' names")
    _estimate_options(parser)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        "arealzoo", description="Bayesian models for counts and rates on maps."
    )
    top.add_argument("--version", action="version", version=version("arealzoo"))
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, meaning: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=meaning, description=meaning)

    demo = command(
        "demo", "compare four models of North Carolina's SIDS counts, and draw a risk map"
    )
    demo.add_argument("--out", default="nc_sids_risk.png", help="the picture to write")
    check = command("check", "print what is read from a table and its map, and every note")
    _table_options(check)
    check.add_argument("--rows", type=int, default=8, help="how many rows to print; 0 for all")
    check.add_argument(
        "--plot",
        nargs="?",
        const="graph.png",
        metavar="PICTURE",
        help="draw the links, islands and components on the map; default: graph.png",
    )
    fit = command("fit", "fit a model and save the result")
    fit.epilog, fit.formatter_class = _FIT_EXAMPLES, argparse.RawDescriptionHelpFormatter
    _fit_options(fit)
    compare = command("compare", "rank saved fits by leave-one-out prediction")
    compare.add_argument(
        "fits", nargs="+", metavar="FIT", help="two or more files from arealzoo fit"
    )
    compare.add_argument(
        "--allow-mixed",
        action="store_true",
        help="rank a conditional likelihood beside an integrated one, which favours it",
    )
    _summary_options(command("summary", "print a saved fit's coefficients and hyperparameters"))
    _export_options(command("export", "write a saved fit's estimates as a table or a map file"))
    _report_options(command("report", "write one HTML page about saved fits"))
    add = command("map", "draw a map from a saved fit").add_argument
    add("fit", metavar="FIT", help=_A_FIT)
    add("--variable", help="default: the model's fitted quantity; 'cluster' maps the clusters")
    add("--statistic", choices=["mean", "width", "exceedance"], default="mean")
    add("--threshold", type=float, default=1.0, help="for --statistic exceedance")
    add("--per", type=float, help="the denominator of rates and of --threshold, such as 100000")
    add(
        "--select",
        type=setting,
        action="append",
        default=[],
        metavar="DIM=LABEL",
        help="such as time=2010 or sex=f",
    )
    add("--geometry", "--graph", help="a map, where the fit was made without outlines")
    add("--map-id", help="that map's id column")
    add("--out", default="map.png", help="the picture to write: PNG, PDF or SVG")
    return top
