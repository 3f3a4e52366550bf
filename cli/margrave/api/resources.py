"""The cores and machines that calculations use."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from margrave.scale.processes import ALLOWED
from margrave_core.cluster import CLUSTER
from margrave_core.errors import InputError
from margrave_core.threads import limit_threads


@contextmanager
def resources(threads: int | None = None, cluster: Any = None, processes: bool = False) -> Iterator[None]:
    """For the calls inside `with`. None of these changes a number.

    `threads` limits the cores of this whole process, and of each worker. `cluster` is the address of a Dask
    scheduler, or a `distributed.Client`. `processes` lets a long backtest start a process for each core; the
    calling script then needs the usual `if __name__ == "__main__":`.
    """
    with ExitStack() as stack:
        if threads is not None:
            _limit(threads, stack)
        if cluster is not None:
            from margrave.scale.dask_cluster import connected

            stack.callback(CLUSTER.reset, CLUSTER.set(stack.enter_context(connected(cluster, threads))))
        stack.callback(ALLOWED.reset, ALLOWED.set(processes or ALLOWED.get()))
        yield


def _limit(threads: int, stack: ExitStack) -> None:
    if not isinstance(threads, int) or threads < 1:
        raise InputError(f"threads must be a whole number of 1 or more, not {threads!r}.")
    import pyarrow

    # Loaded now, as only the linear algebra libraries that are loaded can be limited.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_limits

    stack.callback(limit_threads, limit_threads(threads))
    stack.enter_context(threadpool_limits(threads))
    stack.callback(pyarrow.set_cpu_count, pyarrow.cpu_count())
    pyarrow.set_cpu_count(threads)
