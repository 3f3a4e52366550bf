"""Pieces of work on dask.distributed."""

import io
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from margrave.scale import identity, on_worker
from margrave_core.errors import InputError
from margrave_core.market.history import MarketHistory

Result = TypeVar("Result")
PATIENCE_SECONDS = 60


@contextmanager
def connected(cluster: Any, threads: int | None) -> Iterator["DaskCluster"]:
    """`cluster` is a scheduler's address, or a `distributed.Client`, which is left open."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a cluster needs Dask: pip install 'margrave[cluster]'.") from None
    if isinstance(cluster, Client):
        yield DaskCluster(cluster, threads)
        return
    if not isinstance(cluster, str) or not cluster.strip():
        raise InputError(f"the cluster must be a scheduler's address like tcp://HOST:8786, not {cluster!r}.")
    try:
        client = Client(cluster, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {cluster}: {error}") from error
    with client:
        yield DaskCluster(client, threads)


class DaskCluster:
    """A market is sent on its own, once, whatever refers to it. Of other shared things the latest is kept."""

    def __init__(self, client: Any, threads: int | None) -> None:
        self._client, self._threads, self._ours = client, threads, identity.installation()
        self._markets: dict[MarketHistory, Any] = {}
        self._latest: tuple[Any, str, dict[str, Any]] | None = None
        self.workers = self._wait_for_a_worker()
        for address, theirs in client.run(_installation, on_error="return").items():
            if isinstance(theirs, Exception):
                raise InputError(f"worker {address} cannot run Margrave: {theirs}")
            on_worker.refuse_other_versions(self._ours, theirs, address)

    def _wait_for_a_worker(self) -> int:
        try:
            self._client.wait_for_workers(1, timeout=PATIENCE_SECONDS)
        except TimeoutError:
            raise InputError(f"the cluster has had no worker for {PATIENCE_SECONDS} seconds.") from None
        return max(len(self._client.nthreads()), 1)

    def map(self, work: Callable[[Any, Any], Result], shared: Any, pieces: Sequence[Any]) -> Iterator[Result]:
        from distributed import KilledWorker

        task = partial(on_worker.run_piece, work, self._ours, self._threads)
        try:
            key, parcels = self._sent(shared)
            # In a partial, a piece is safe from Dask's search of arguments for keys and tasks.
            futures = [
                self._submit(partial(task, key, piece=piece), parcels, priority=-number)
                for number, piece in enumerate(pieces)
            ]
            while futures:
                yield self._result(futures.pop(0))
        except (KilledWorker, CancelledError, OSError) as error:
            raise InputError(f"the cluster did not finish the work: {error}") from error

    def _result(self, future: Any) -> Any:
        while True:
            try:
                return future.result(timeout=5)
            except TimeoutError:
                if future.status == "error":
                    raise
                self._wait_for_a_worker()

    def _submit(self, task: Callable[..., Any], *arguments: Any, priority: int = 0) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(
                task, *arguments, key=f"margrave-{uuid.uuid4().hex}", priority=priority
            )

    def _sent(self, shared: Any) -> tuple[str, dict[str, Any]]:
        if self._latest is None or self._latest[0] is not shared:
            parcels: dict[str, Any] = {}

            def apart(value: Any) -> str | None:
                if not isinstance(value, MarketHistory):
                    return None
                if value not in self._markets:
                    self._markets[value] = self._parcel(value, lambda _: None)
                parcels[self._markets[value].key] = self._markets[value]
                return str(self._markets[value].key)

            parcel = self._parcel(shared, apart)
            self._latest = shared, parcel.key, {**parcels, parcel.key: parcel}
        return self._latest[1:]

    def _parcel(self, value: Any, apart: Callable[[Any], str | None]) -> Any:
        import cloudpickle  # type: ignore[import-untyped]

        class Writer(cloudpickle.Pickler):  # type: ignore[misc]
            def persistent_id(self, value: Any) -> str | None:
                return apart(value)

        Writer(content := io.BytesIO()).dump(value)
        return self._submit(partial(on_worker.hold, content.getvalue()))


def _installation() -> dict[str, str]:
    return on_worker.installation()
