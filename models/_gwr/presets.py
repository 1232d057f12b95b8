"""The options that `dp_gwr(preset=...)` sets, and the refusal of any that contradict them."""

import functools
from collections.abc import Callable, Mapping
from typing import ParamSpec

import pymc as pm

from arealzoo.data_loaders._arguments import check_arguments
from arealzoo.data_loaders._errors import InputError

_Arguments = ParamSpec("_Arguments")

PRESETS: Mapping[str, Mapping[str, object]] = {
    "authors": {
        "weighted": True,
        "coefficients": "cluster",
        "kernel": "squared_exponential",
        "width": "fixed",
        "knots": 10,
        "distance": "auto",
        "bandwidth": None,
    }
}


def with_presets(make: Callable[_Arguments, pm.Model]) -> Callable[_Arguments, pm.Model]:
    """Fill in a preset's options before the factory `make` is called.

    Only here can an option that was given be told from its default. And the factory then records
    the options that the model really has.
    """

    @functools.wraps(make)
    def make_with_presets(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> pm.Model:
        preset = kwargs.get("preset")
        settings = PRESETS.get(preset, {}) if isinstance(preset, str) else {}
        check_arguments(make, {name: kwargs[name] for name in settings if name in kwargs})
        for name, value in settings.items():
            if kwargs.setdefault(name, value) != value:
                raise InputError(
                    f"preset={preset!r} has {name}={value!r}, and cannot take "
                    f"{name}={kwargs[name]!r}. Leave out one of the two."
                )
        return make(*args, **kwargs)

    return make_with_presets
