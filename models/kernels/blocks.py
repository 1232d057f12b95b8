"""Working through a large array in blocks, on several cores."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from loky import cpu_count

_Value = TypeVar("_Value")
_MOST_THREADS = 8  # each holds a block's temporary arrays


def in_blocks(work: Callable[[slice], _Value], length: int, size: int) -> Iterator[_Value]:
    """`work` on each run of `size` positions below `length`, in order. The blocks do not depend on
    the number of cores, so neither does the result."""
    blocks = [slice(start, start + size) for start in range(0, length, size)]
    if len(blocks) < 2:
        yield from map(work, blocks)
        return
    threads = min(cpu_count(), _MOST_THREADS)
    pending: deque[Future[_Value]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for block in blocks:
            pending.append(pool.submit(work, block))
            if len(pending) > 3 * threads:  # so that results do not pile up
                yield pending.popleft().result()
        for future in pending:
            yield future.result()
