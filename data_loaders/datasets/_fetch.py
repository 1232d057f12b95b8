"""Downloads from the authors' repositories, pinned by commit and checksum."""

import os
from pathlib import Path

import pooch

from arealzoo.data_loaders._errors import InputError

HOST = "https://raw.githubusercontent.com"
_REPOSITORIES = {
    "portugal_fertility": "zhangz19/PorFerAnalysis/5baf36d6bcacddaa32ed80e047c58fd286b11102",
    "portugal_regions": (
        "datasets/geo-nuts-administrative-boundaries/95ba5afcd95dda80bae5d229315a6a73d1fb878a"
    ),
    "rio_mortality": "villarluiz/spatial-LC/ccc5b5ed3fa4a8ea6e52ce1489304f4a7f7be93d",
    "queensland_aedc": "waladraidi/R-shiny-for-clustering/59c92ead6fdb37e5f77439a115e2aa643d3d501f",
    "spain_suicides": (
        "spatialstatisticsupna/Suicides_Spain/983331a973e382588f7c4aecb65fda34a7ecb8db"
    ),
    "pennsylvania_lung": "cran/SpatialEpi/728593ca35cfd606a89439b2e522dd38fdb7c4a0",
}


def checksums() -> dict[str, str]:
    """The SHA-256 of each file, by its path: the data set's name, then its path in the source."""
    lines = Path(__file__).with_name("checksums.txt").read_text().splitlines()
    return {name: digest for digest, name in map(str.split, lines)}


def fetch(name: str, part: str = "") -> Path:
    """The folder of a data set, holding every one of its files whose path contains `part`."""
    folder = Path(os.environ.get("AREALZOO_DATA") or pooch.os_cache("arealzoo")).expanduser()
    for path, digest in checksums().items():
        data_set, _, relative = path.partition("/")
        target = folder / path
        if data_set != name or part not in relative:
            continue
        if target.is_file() and pooch.file_hash(str(target)) == digest:
            continue
        url = f"{HOST}/{_REPOSITORIES[name]}/{relative}"
        try:
            pooch.retrieve(url, digest, target.name, target.parent, progressbar=True)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{target} is absent or damaged, and could not be downloaded "
                f"({type(error).__name__}). Save {url} at that path, or set AREALZOO_DATA to a "
                f"folder that holds {path}."
            ) from error
    return folder / name
