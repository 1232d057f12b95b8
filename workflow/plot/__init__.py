"""Figures. Each function returns a Matplotlib `Figure`, in colours that colour-blind readers can
tell apart. Keywords such as `time=2010` or `coef="x"` pick labels along a dimension, and a plot of
one panel can be drawn in your own with `ax=`."""

from arealzoo.plot._clusters import cluster_curves, clusters
from arealzoo.plot._effects import effect
from arealzoo.plot._graph import graph
from arealzoo.plot._maps import map, observed_and_fitted
from arealzoo.plot._multiscale import multiscale
from arealzoo.plot._parameters import intervals, lee_carter, moran
from arealzoo.plot._series import forecast, trend

__all__ = [
    "cluster_curves",
    "clusters",
    "effect",
    "forecast",
    "graph",
    "intervals",
    "lee_carter",
    "map",
    "moran",
    "multiscale",
    "observed_and_fitted",
    "trend",
]
