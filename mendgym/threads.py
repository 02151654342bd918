"""Threads. Torch's own do small networks no good, so a second one gets whole pieces of work."""

import functools
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


@contextmanager
def one_thread() -> Iterator[None]:
    """Turn off torch's threads, if it is loaded. On a busy machine they wait for each other."""
    if (torch := sys.modules.get("torch")) is None:
        yield
        return
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def side_by_side(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Work on the first item here, and meanwhile on the others in a second thread.

    What that thread has not begun by then is done here too, so a busy machine causes no wait.
    """
    offers = [_second_thread(os.getpid()).submit(work, item) for item in items[1:]]
    try:
        return [work(items[0])] + [
            work(item) if offer.cancel() else offer.result()
            for item, offer in zip(items[1:], offers, strict=True)
        ]
    finally:
        wait([offer for offer in offers if not offer.cancel()])


@functools.cache
def _second_thread(_process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork inherits no thread."""
    return ThreadPoolExecutor(1, "mendgym")
