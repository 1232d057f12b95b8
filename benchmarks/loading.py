"""`zoo.load` on a simulated CSV of counts by area, year and age, beside `pandas.read_csv`.

Each is the median of three runs in new processes. Memory is the process's peak, imports included.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import arealzoo as zoo

AGES = [f"{age}-{age + 4}" for age in range(0, 95, 5)] + ["95+"]
YEARS = range(1971, 2021)
LAYOUTS = ("clean", "European, with a title, footnotes and suppressed counts")


def write(folder: Path, n_rows: int, layout: str) -> None:
    """In random order. Every value of `expected` is distinct."""
    rng = np.random.default_rng(1)
    areas = [f"{number:05d}" for number in range(1001, 1001 + n_rows // (len(AGES) * len(YEARS)))]
    table = pd.MultiIndex.from_product([areas, YEARS, AGES], names=["fips", "year", "age"])
    table = table.to_frame(index=False).sample(frac=1, random_state=1)
    table["population"] = rng.integers(100, 50_000, n_rows)
    table["expected"] = (table["population"] * rng.uniform(0.001, 0.003, n_rows)).round(6)
    table["deaths"] = rng.poisson(table["expected"])
    pd.DataFrame({"a": areas[:-1], "b": areas[1:]}).to_csv(folder / "edges.csv", index=False)
    if layout == "clean":
        table.to_csv(folder / "table.csv", index=False)
        return
    table["deaths"] = table["deaths"].astype(str).mask(table["deaths"] < 5, "<5")
    body = table.to_csv(index=False, sep=";", decimal=",")
    (folder / "table.csv").write_text(f"Simulated deaths\n\n{body}\nSource: simulated\n")


def measure(reader: str, folder: Path) -> None:
    load, began = zoo.load, time.perf_counter()
    if reader == "pandas":
        pd.read_csv(folder / "table.csv", dtype={"fips": str})
    else:
        load(
            folder / "table.csv", area="fips", time="year", group="age", graph=folder / "edges.csv"
        )
    seconds = time.perf_counter() - began
    # ru_maxrss would count the parent's memory too.
    status = Path("/proc/self/status")
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if status.exists():
        kilobytes = int(status.read_text().partition("VmHWM:")[2].split()[0])
    print(json.dumps([seconds, kilobytes / 1e6]))


def median_of_three(reader: str, folder: str) -> np.ndarray:
    command = [sys.executable, "-W", "ignore", __file__, reader, folder]
    return np.median([json.loads(subprocess.check_output(command)) for _ in range(3)], axis=0)


def main() -> None:
    for layout in LAYOUTS:
        for n_rows in (300_000, 3_000_000):
            with tempfile.TemporaryDirectory() as folder:
                write(Path(folder), n_rows, layout)
                seconds, gb = median_of_three("zoo", folder)
                line = f"{n_rows:,} rows, {layout}: {seconds:.2f} s, {gb:.2f} GB"
                if layout == "clean":
                    of_pandas, _ = median_of_three("pandas", folder)
                    line += f"; pandas {of_pandas:.2f} s, ratio {seconds / of_pandas:.1f}"
                print(line, flush=True)


if __name__ == "__main__":
    measure(sys.argv[1], Path(sys.argv[2])) if sys.argv[1:] else main()
