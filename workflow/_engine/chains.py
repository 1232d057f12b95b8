"""Running nutpie on a tape: one sampler per chain, each writing straight into its own array."""

import dataclasses
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import nutpie
from numba import cfunc, types
from nutpie.compile_pymc import CompiledPyMCModel
from tqdm import tqdm

from arealzoo._engine import machine
from arealzoo._engine.native import doubles
from arealzoo._engine.tape import Program
from arealzoo.models.kernels.compiling import stamped

# After the program's own header: iterations done, warm-up length, thinning, the draws' address.
_DONE, _TUNE, _THIN, _DRAWS = range(6, 10)
_STATS = {
    "diverging": "diverging", "energy": "energy", "logp": "lp", "depth": "tree_depth",
    "n_steps": "n_steps", "step_size": "step_size", "mean_tree_accept": "acceptance_rate",
}  # fmt: skip


def _logp(size: int, x: Any, gradient: Any, value: Any, header: Any) -> int:
    value[0] = machine.value_and_gradient(header, x, gradient)
    total = value[0]
    for i in range(size):
        total += gradient[i]
    return 0 if math.isfinite(total) else 3  # nutpie takes a positive code as a divergence


def _record(size: int, count: int, x: Any, out: Any, header: Any) -> int:
    header[_DONE] += 1
    kept = header[_DONE] - header[_TUNE]
    if kept > 0 and kept % header[_THIN] == 0:
        row = doubles(header[_DRAWS] + 8 * header[4] * (kept // header[_THIN] - 1))
        for i in range(header[4]):
            row[i] = x[i]
    out[0] = 0.0
    return 0


@cache
def _entry_points() -> tuple[Any, Any]:
    size, vector, header = types.uint64, types.CPointer(types.double), types.CPointer(types.int64)
    logp = cfunc(types.int64(size, vector, vector, vector, header), cache=True)(stamped(_logp))
    return logp, cfunc(types.int64(size, size, vector, vector, header), cache=True)(
        stamped(_record)
    )


class Chain:
    def __init__(
        self, logp: Program, start: np.ndarray, seed: int, draws: int, tune: int, thin: int
    ) -> None:
        self.logp, self.start, self.seed = logp.copy(), start, seed
        self.tune, self.thin, self.length = tune, thin, tune + draws * thin
        self.draws = np.empty((draws, len(start)))
        self.header = np.r_[self.logp.header, 0, tune, thin, self.draws.ctypes.data]
        self.stats: dict[str, np.ndarray] = {}
        self.sampler: Any = None

    def begin(self, settings: dict[str, Any]) -> None:
        fields: dict[str, Any] = {f.name: None for f in dataclasses.fields(CompiledPyMCModel)}
        fields["compiled_logp_func"], fields["compiled_expand_func"] = _entry_points()
        fields |= {
            "dims": {},
            "initial_point_func": lambda seed=None: self.start,
            "user_data": self.header,
            "n_expanded": 1,
            "shape_info": (["unused"], [slice(0, 1)], [()]),
            "_n_dim": len(self.start),
            "_coords": {},
        }
        self.sampler = nutpie.sample(
            CompiledPyMCModel(**fields),
            draws=self.length - self.tune,
            tune=self.tune,
            chains=1,
            cores=1,
            seed=self.seed,
            progress_bar=False,
            blocking=False,
            return_raw_trace=True,
            **settings,
        )

    def finished(self) -> bool:
        try:
            self._collect(self.sampler.wait(timeout=0.003))
        except TimeoutError:
            return False
        return True

    def abort(self) -> None:
        if self.sampler is not None:
            self._collect(self.sampler.abort())

    def _collect(self, trace: Any) -> None:
        self.sampler, batches = None, trace.get_arrow_trace()[1]
        kept = max(0, sum(batch.num_rows for batch in batches) - self.tune) // self.thin
        self.draws = self.draws[:kept]
        for source, name in _STATS.items() if kept else ():
            values = batches[0].column(source).to_numpy()[self.tune :][: kept * self.thin]
            values = values.reshape(kept, self.thin)
            # A thinned draw answers for the transitions that led to it.
            joined = {"diverging": values.any(1), "n_steps": values.sum(1)}
            self.stats[name] = joined.get(name, values[:, -1])


def run(chains: Sequence[Chain], cores: int, label: str | None, **settings: Any) -> bool:
    """Run the chains, `cores` at a time. Returns False where Ctrl-C cut them short."""
    waiting = list(chains)
    running: list[Chain] = []
    total = sum(chain.length for chain in chains)
    try:
        with tqdm(total=total, desc=label, disable=label is None, leave=False) as bar:
            while waiting or running:
                while waiting and len(running) < cores:
                    running.append(waiting.pop(0))
                    running[-1].begin(settings)
                running = [chain for chain in running if not chain.finished()]
                bar.update(sum(int(chain.header[_DONE]) for chain in chains) - bar.n)
    except KeyboardInterrupt:
        return False
    finally:
        for chain in running:
            chain.abort()
    return True
