"""`zoo.fit_many`: many fits, saved as they arrive."""

import hashlib
import inspect
import json
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pymc as pm
import xarray as xr
from tqdm import tqdm

from arealzoo import _arviz, _embedding, _storage
from arealzoo._executors import run_tasks
from arealzoo._fit import fit, identity
from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import (
    ConvergenceWarning,
    InputError,
    check_choice,
    check_count,
    collecting,
    listing,
    warn,
)
from arealzoo.models._plan import FACTORIES, plan_of

Builder = Callable[[], pm.Model]


class Study(Mapping[Any, Any]):
    """The finished fits by name, in the order given. Saved fits are read when asked for."""

    def __init__(self, results: dict[Any, Any], failures: dict[Any, BaseException]) -> None:
        self._results, self.failures = results, failures

    def __getitem__(self, name: Any) -> _arviz.Result:
        result = self._results[name]
        return _storage.open(result) if isinstance(result, Path) else result

    def __contains__(self, name: Any) -> bool:
        return name in self._results

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"<Study: {len(self)} fits, {len(self.failures)} failures>"


def _from_factory(name: str, options: dict[str, Any], data: ArealData) -> pm.Model:
    return FACTORIES[name](data, **options)


def recipe(model: Any) -> tuple[Callable[[ArealData], pm.Model], ArealData]:
    """A function that builds the same model from data, and the data it was built from."""
    plan = plan_of(model)
    if plan is None or model.named_vars.keys() != plan.built:
        raise InputError(
            "A model that was built or extended by hand cannot be sent to another process. Pass a "
            "function that builds it instead."
        )
    return partial(
        _from_factory, plan.name, plan.options | {"priors": plan.priors.given}
    ), plan.data


def _builder(model: Any) -> Builder:
    if not isinstance(model, pm.Model):
        return model
    build, data = recipe(model)
    return partial(build, data)


def _fingerprint(model: pm.Model, settings: Mapping[str, Any]) -> str:
    plan = plan_of(model)
    what = [identity(model, plan), _embedding.digest(plan.data)] if plan else model.str_repr()
    asked = {key: value for key, value in settings.items() if key not in ("cores", "progress")}
    return hashlib.sha256(
        json.dumps([what, asked], sort_keys=True, default=str).encode()
    ).hexdigest()


def _fit_one(build: Builder, settings: dict[str, Any]) -> tuple[dict[str, xr.Dataset], dict]:
    with collecting(quiet=True), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # they travel in the attributes
        model = build()
        idata = fit(model, **settings)
    if idata.attrs["partial"]:
        raise RuntimeError("The fit was interrupted.")
    return _arviz.groups_of(idata), {**idata.attrs, "fingerprint": _fingerprint(model, settings)}


def _is_saved(path: Path, build: Builder, settings: dict[str, Any]) -> bool:
    if not path.exists():
        return False
    with xr.open_dataset(path, engine="h5netcdf") as saved, collecting(quiet=True):
        if saved.attrs.get("fingerprint") == _fingerprint(build(), settings):
            return True
    raise InputError(
        f"{path} holds a fit of another model, data or settings. Use another directory, or "
        "delete the file to have it refitted."
    )


def _file_name(key: str) -> str:
    safe = re.sub(r"[^a-z0-9_=.-]+", "_", key.lower()).strip("._")[:80]
    return (
        f"{key}.nc" if safe == key else f"{safe}-{hashlib.sha256(key.encode()).hexdigest()[:8]}.nc"
    )


def _saved(result: _arviz.Result, path: Path) -> Any:
    try:
        _storage.save(result, path)
    except (OSError, InputError) as error:
        warn(f"{path} was not saved ({error}). The fit is kept in memory.", UserWarning)
        return result
    return path


def fit_many(
    models: Any,
    *,
    seed: int = 0,
    directory: str | Path | None = None,
    executor: Any = None,
    workers: int | None = None,
    progress: bool = True,
    **settings: Any,
) -> Study:
    """Fit several models in parallel. A fit that fails is listed in `.failures`; the rest go on.

    Parameters
    ----------
    models : by name, or a list: models from a factory, or functions that build a model.
    seed : each fit's seed comes from this and its name, never from the order of work.
    directory : each fit is saved here as it arrives, and a rerun skips those that are there.
    executor : any `concurrent.futures` executor, or a Dask client. The default is `workers` local
        processes, one per core.
    **settings : passed to `zoo.fit`.
    """
    named = dict(models) if isinstance(models, Mapping) else dict(enumerate(models))
    names = {str(name): name for name in named}
    if len(names) < len(named):
        raise InputError("Two models have names that read the same as text. Rename one.")
    check_count("seed", seed, least=0)
    for key in settings:
        check_choice("argument", key, inspect.signature(fit).parameters)
    folder = None if directory is None else Path(directory).expanduser()
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
    results: dict[Any, Any] = {}
    tasks, failures, unsound = {}, {}, []
    for key, name in names.items():
        build = _builder(named[name])
        own = int.from_bytes(hashlib.sha256(f"{seed} {key}".encode()).digest()[:7])
        options = {"cores": 1, **settings, "seed": own, "progress": False}
        if folder is not None and _is_saved(folder / _file_name(key), build, options):
            results[name] = folder / _file_name(key)
        else:
            tasks[key] = partial(_fit_one, build, options)
    with tqdm(
        total=len(named), initial=len(results), desc="Fits", disable=not progress, leave=False
    ) as bar:
        for key, outcome in run_tasks(tasks, executor, workers):
            name = names[key]
            bar.update()
            if isinstance(outcome, BaseException):
                failures[name] = outcome
                continue
            results[name] = _arviz.container(*outcome)
            unsound += [name] if outcome[1]["warnings"] != "[]" else []
            if folder is not None:
                results[name] = _saved(results[name], folder / _file_name(key))
    for name, error in failures.items():
        warn(
            f"The fit {name!r} failed ({type(error).__name__}: {error}). See .failures.",
            UserWarning,
        )
    if unsound:
        warn(
            f"The fits {listing(sorted(unsound, key=str))} have warnings in their attributes.",
            ConvergenceWarning,
        )
    return Study({name: results[name] for name in named if name in results}, failures)
