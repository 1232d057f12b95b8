"""Real data sets, each with its source in `.source`.

Seven come with libpysal and need no network. The others are fetched once from their authors'
public repositories into the folder named by `AREALZOO_DATA`, or else the user's cache folder.
"""

from dataclasses import replace

from arealzoo.data_loaders._arguments import checked
from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import check_choice, collecting
from arealzoo.data_loaders.datasets import _bundled, _papers, _stratified

__all__ = ["load", "names"]

_LOADERS = {
    loader.__name__: loader
    for loader in (
        _bundled.nc_sids,
        _bundled.nc_sids_panel,
        _bundled.stl_homicides,
        _bundled.tokyo,
        _bundled.columbus,
        _bundled.georgia,
        _bundled.us_income,
        _papers.portugal_fertility,
        _papers.portugal_fertility_curves,
        _papers.rio_mortality,
        _papers.queensland_aedc,
        _stratified.spain_suicides,
        _stratified.pennsylvania_lung,
    )
}


def names() -> list[str]:
    """The names of the data sets.

    Returns
    -------
    list of str
        Every name that `zoo.datasets.load` takes. The first seven need no network.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> zoo.datasets.names()[:3]
    ['nc_sids', 'nc_sids_panel', 'stl_homicides']
    """
    return list(_LOADERS)


@checked
def load(name: str) -> ArealData:
    """A real data set, joined to its map.

    Parameters
    ----------
    name : str
        One of these, which come with libpysal and have their response in the column `y`:

        - "nc_sids": sudden infant deaths in 100 counties of North Carolina.
        - "nc_sids_panel": the same in two periods.
        - "stl_homicides": homicides in 78 counties around St Louis, in three periods.
        - "tokyo": deaths at ages 25-64 in 262 municipalities.
        - "columbus": crime in 49 neighbourhoods of Columbus, Ohio.
        - "georgia": university degrees in 159 counties.
        - "us_income": income per head in 48 US states, 1929-2009.

        Or one of these, which are downloaded once from their authors' repositories:

        - "portugal_fertility": fertility in 28 regions, for 7 ages and 10 years.
        - "portugal_fertility_curves": the same for ages 20-24, over 16 years.
        - "rio_mortality": deaths in 18 microregions of Rio de Janeiro state, by age and year.
        - "queensland_aedc": children's developmental vulnerability in 528 areas.
        - "spain_suicides": suicides in 47 provinces, by year, age and sex.
        - "pennsylvania_lung": lung cancer in 67 counties, by age, race and gender.

    Returns
    -------
    ArealData
        The data. Its `source` says what the columns hold and who made them.

    Notes
    -----
    Downloads are pinned by commit and checksum. They are kept in the folder that the environment
    variable `AREALZOO_DATA` names, or else in the user's cache folder. Portugal's outlines are a
    download of their own. If only that one fails, the data come without them, with a `DataNote`.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("nc_sids")
    >>> len(data.areas), int(data.table["y"].sum())
    (100, 667)
    >>> data.source[:57]
    "Sudden infant deaths (y) in North Carolina's 100 counties"
    """
    check_choice("data set", name, _LOADERS)
    loader = _LOADERS[name]
    with collecting(quiet=True):
        data = loader()
    return replace(data, source=" ".join(str(loader.__doc__).split()))
