"""Which of a fit's arrays are stored, and whether they fit in memory."""

from collections.abc import Mapping, Sequence

from arealzoo._inference.labelling import LOG_LIKELIHOOD, PREDICTIONS
from arealzoo.data_loaders._errors import check_choice, check_memory, listing, note
from arealzoo.models._plan import Plan

DEFAULT_BUDGET = 5e8  # numbers: 4 GB
STREAMED_BUDGET = 3e8  # the Laplace route's, which leaves room in 4 GB for its factors


def names_to_keep(
    sizes: Mapping[str, float],
    large: Sequence[str],
    keep: list[str] | None,
    plan: Plan | None,
    budget: float,
) -> list[str]:
    """`sizes` counts each array's numbers over all draws. Only those in `large` can be dropped.
    `keep` is the argument of `zoo.fit`."""
    if keep is None and plan is not None and sum(sizes.values()) > budget:
        keep = _within_budget(sizes, large, plan, budget)
    if keep is None or (keep == ["all"] and "all" not in sizes):
        return list(sizes)
    for name in keep:
        check_choice("name in keep", name, {*sizes, LOG_LIKELIHOOD, PREDICTIONS})
    # "log_likelihood" also stands for each "log_likelihood/NAME".
    return [name for name in sizes if name not in large or name.split("/")[0] in keep]


def _within_budget(
    sizes: Mapping[str, float], large: Sequence[str], plan: Plan, budget: float
) -> list[str]:
    """Of the large arrays, those that maps and comparisons need, and those that cost little."""
    needed = plan.fitted_name, LOG_LIKELIHOOD, PREDICTIONS
    keep = [name for name in large if name in needed or sizes[name] < budget / 20]
    dropped = [name for name in large if name not in keep]
    if dropped:
        note(f"To save memory {listing(dropped)} will not be kept; keep='all' keeps them.")
    return keep


def check_draws_fit(stored: float, raw: float, n_draws: int, large: Sequence[str]) -> None:
    """Refuse a fit that is too large, given how many numbers it stores and how many it samples."""
    # The raw draws are released as the stored ones are filled in, so they overlap only in part.
    peak = max(stored, raw) + 0.5 * min(stored, raw)
    remedy = (
        f"Lower draws= (thin= keeps the chains long), or keep fewer of {listing(large)} with keep=."
    )
    check_memory(peak, f"{n_draws:,} draws", remedy)
