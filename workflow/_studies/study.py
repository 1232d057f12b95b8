"""`zoo.fit_many`: many fits, saved as they arrive."""

import hashlib
import inspect
import json
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pymc as pm
import xarray as xr
from tqdm import tqdm

from arealzoo import _arviz, _process
from arealzoo._inference.fit import fit
from arealzoo._storage import files
from arealzoo._storage.formats import Attributes
from arealzoo._studies.builders import Builder, as_builder
from arealzoo._studies.directory import (
    UnusableFit,
    file_name,
    set_aside,
    try_to_save,
    verified_attributes,
)
from arealzoo._studies.executors import Submitter, exit_as_error, run_tasks
from arealzoo._studies.fingerprint import Settings, fingerprint
from arealzoo.data_loaders._arguments import check_arguments, checked
from arealzoo.data_loaders._errors import (
    ConvergenceWarning,
    InputError,
    check_choice,
    check_count,
    collecting,
    listing,
    note,
    silenced,
    warn,
)


class Study(Mapping[Hashable, _arviz.Result]):
    """The finished fits of `zoo.fit_many` by name, in the order given.

    It is a read-only mapping, with `study[name]`, `len`, `in`, `keys`, `values` and `items`, so
    `zoo.compare` takes it. A saved fit is read from its file each time that it is asked for, and so
    a study may be larger than memory.

    Parameters
    ----------
    results : dict
        By name, each result of `zoo.fit`, or the `pathlib.Path` of the file that holds it.
    failures : dict
        By name, the exception that stopped each fit that is not among the results.

    Attributes
    ----------
    failures : dict
        By name, the exception of each fit that failed. It is empty if all went well.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("nc_sids")
    >>> fit = zoo.fit(zoo.models.glm(data, "y ~ 1", exposure="expected"), seed=1)
    >>> study = zoo.Study({"glm": fit}, failures={})
    >>> study
    <Study: 1 fits, 0 failures>
    >>> study["glm"].attrs["model"]
    'glm'
    """

    @checked
    def __init__(
        self,
        results: Mapping[Hashable, _arviz.Result | Path],
        failures: Mapping[Hashable, BaseException],
    ) -> None:
        self._results = results
        self.failures = failures

    def __getitem__(self, name: Hashable) -> _arviz.Result:
        result = self._results[name]
        return files.open(result) if isinstance(result, Path) else result

    def __contains__(self, name: object) -> bool:
        return name in self._results  # Mapping's own would read the file

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"<Study: {len(self)} fits, {len(self.failures)} failures>"


class _Finished(NamedTuple):
    """A fit as a worker sends it back. Its warnings and notes are among the attributes."""

    groups: dict[str, xr.Dataset]
    attrs: Attributes


@dataclass
class _Outcomes:
    """What is known so far of each fit, by name."""

    results: dict[Hashable, _arviz.Result | Path] = field(default_factory=dict)
    attrs: dict[Hashable, Attributes] = field(default_factory=dict)  # of each result
    failures: dict[Hashable, BaseException] = field(default_factory=dict)

    def add(self, name: Hashable, result: _arviz.Result | Path, attrs: Attributes) -> None:
        self.results[name] = result
        self.attrs[name] = attrs

    def report(self) -> None:
        """Tell of each failure, and repeat the fits' notes and warnings, each once."""
        for name, error in self.failures.items():
            warn(
                f"The fit {name!r} failed ({type(error).__name__}: {error}). See .failures.",
                UserWarning,
            )
        names_by_note: dict[str, list[Hashable]] = {}
        for name, attrs in self.attrs.items():
            for message in json.loads(attrs.get("notes", "[]")):
                names_by_note.setdefault(message, []).append(name)
        for message, names in names_by_note.items():
            note(f"In {listing(names)}: {message}")
        if warned := [name for name, attrs in self.attrs.items() if attrs["warnings"] != "[]"]:
            warn(
                f"The fits {listing(sorted(warned, key=str))} have warnings in their attributes.",
                ConvergenceWarning,
            )


def _build(builder: Builder) -> tuple[pm.Model, list[str]]:
    """Call a user's function, which may return anything, or try to end the process. Returns its
    model and the notes that it gave."""
    with silenced(), collecting(quiet=True) as notes, exit_as_error():
        model = builder()
    check_arguments(fit, {"model": model})
    return model, notes


# Any: each of the settings has the type of its own argument of `fit`.
def _sample(model: pm.Model, notes: list[str], settings: Mapping[str, Any]) -> _Finished:
    idata = fit(model, **settings)
    if idata.attrs["partial"]:
        raise RuntimeError("The fit was interrupted.")
    notes = list(dict.fromkeys([*notes, *json.loads(idata.attrs["notes"])]))
    groups, recorded = _arviz.groups_of(idata), {"notes": json.dumps(notes)}
    groups["posterior"].attrs.update(recorded)
    return _Finished(groups, dict(idata.attrs) | recorded)


def _fit_to_keep(builder: Builder, settings: Settings) -> _Finished:
    """A worker's task in a study without a directory."""
    with _process.fitting(), silenced():
        return _sample(*_build(builder), settings)


def _fit_to_save(builder: Builder, settings: Settings) -> _Finished:
    """A worker's task in a study with a directory. A rerun knows the fit by its fingerprint."""
    with _process.fitting(), silenced():
        model, notes = _build(builder)
        fingerprints = fingerprint(model, settings)
        groups, attrs = _sample(model, notes, settings)
    return _Finished(groups, dict(attrs) | fingerprints)


def _resume(
    name: Hashable, path: Path, builder: Builder, settings: Settings, outcomes: _Outcomes
) -> None:
    """Add a saved fit to `outcomes`, or raise `UnusableFit`.

    The model is built to compare with the file. If that fails, so does this fit.
    """
    try:
        model, _ = _build(builder)
    except Exception as error:
        outcomes.failures[name] = error
    else:
        outcomes.add(name, path, verified_attributes(path, model, settings))


def _seed_of(key: str, study_seed: int) -> int:
    """56 bits of a hash, so that no other fit, and no order of work, bears on it."""
    return int.from_bytes(hashlib.sha256(f"{study_seed} {key}".encode()).digest()[:7])


def _check_options(seed: int, workers: int | None, settings: Settings) -> None:
    check_count("seed", seed, least=0)
    if workers is not None:
        check_count("workers", workers, least=0)
    for argument in settings:
        check_choice("argument", argument, inspect.signature(fit).parameters)
    check_arguments(fit, settings)


@checked
def fit_many(
    models: Mapping[Hashable, pm.Model | Builder] | Iterable[pm.Model | Builder],
    *,
    seed: int = 0,
    directory: str | Path | None = None,
    executor: Submitter | None = None,
    workers: int | None = None,
    progress: bool = True,
    **settings: object,
) -> Study:
    """Fit several models in parallel. A fit that fails is listed in `.failures`; the rest go on.

    Parameters
    ----------
    models : dict or list
        Models from `zoo.models` or with a likelihood from `zoo.components.observe`, or functions of
        no arguments that build any model. A list is named 0, 1, 2 and so on.
    seed : int, default 0
        Each fit's seed comes from this and its name, never from the order of work.
    directory : str or Path, optional
        Each fit is saved here as it arrives, and a rerun skips those that are there. The folder is
        made if need be. By default the fits stay in memory.
    executor : Executor or Client, optional
        Any `concurrent.futures` executor, or a Dask client. The default is local processes.
    workers : int, optional
        How many local processes, where there is no `executor`. The default is one per core.
    progress : bool, default True
        Show a bar that counts finished fits.
    **settings : dict
        Passed to `zoo.fit` for every model, such as `draws`, `tune`, `chains` and `keep`. Here
        `cores` is 1 unless you set it.

    Returns
    -------
    Study
        A mapping from names to the fits that finished. Its `failures` has the others' exceptions.

    Notes
    -----
    A rerun uses a saved fit if it has the same model, data and settings, and repeats its warnings.
    If it differs in any of them, the study stops before fitting anything. A file that is damaged,
    or cannot be compared, is renamed `NAME.nc.old` and refitted, with a warning.

    Examples
    --------
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("nc_sids")
    >>> models = {
    ...     "mean": zoo.models.glm(data, "y ~ 1", exposure="expected"),
    ...     "nonwhite": zoo.models.glm(data, "y ~ nonwhite", exposure="expected"),
    ... }
    >>> short = {"draws": 50, "tune": 50, "chains": 1, "progress": False}
    >>> with ThreadPoolExecutor(1) as pool:
    ...     study = zoo.fit_many(models, directory="fits", executor=pool, **short)
    >>> list(study), study.failures
    (['mean', 'nonwhite'], {})
    >>> study["nonwhite"].posterior["beta"].shape
    (1, 50, 2)
    """
    named = dict(models) if isinstance(models, Mapping) else dict(enumerate(models))
    # A name as text is its key, from which come the fit's seed and the name of its file.
    names = {str(name): name for name in named}
    if len(names) < len(named):
        raise InputError("Two models have names that read the same as text. Rename one.")
    _check_options(seed, workers, settings)
    if isinstance(keep := settings.get("keep"), Iterator):
        settings["keep"] = list(keep)  # or the first fit would use it up
    folder = None if directory is None else Path(directory).expanduser().absolute()
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)

    outcomes = _Outcomes()
    task = _fit_to_keep if folder is None else _fit_to_save
    tasks = {}
    unusable: dict[Path, str] = {}
    for key, name in names.items():
        builder = as_builder(named[name])
        options = {"cores": 1, **settings, "seed": _seed_of(key, seed), "progress": False}
        if folder is not None and (path := folder / file_name(key)).exists():
            try:
                _resume(name, path, builder, options, outcomes)
                continue
            except UnusableFit as reason:
                unusable[path] = str(reason)
        tasks[key] = partial(task, builder, options)
    # No file is touched until all are known not to be another study's.
    for path, why in unusable.items():
        set_aside(path, why)

    n_done = len(named) - len(tasks)
    bar = tqdm(total=len(named), initial=n_done, desc="Fits", disable=not progress, leave=False)
    with bar, _process.fitting():
        for key, outcome in run_tasks(tasks, executor, workers):
            bar.update()
            if isinstance(outcome, BaseException):
                outcomes.failures[names[key]] = outcome
                continue
            result = _arviz.container(outcome.groups, outcome.attrs)
            if folder is not None:
                result = try_to_save(result, folder / file_name(key))
            outcomes.add(names[key], result, outcome.attrs)
    outcomes.report()
    in_order = {name: outcomes.results[name] for name in named if name in outcomes.results}
    return Study(in_order, outcomes.failures)
