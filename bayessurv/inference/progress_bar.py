"""Showing how far a run of NUTS has come."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator

from bayessurv.arrays.progress import is_watched


def wanted(progress: bool | None) -> bool:
    """A program without a console, such as pythonw, has no standard error to show a bar on."""
    if sys.stderr is None:
        return False
    return is_watched() if progress is None else progress


@contextlib.contextmanager
def counting(total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """A function that counts the transitions of all chains, from any thread."""
    from tqdm.auto import tqdm

    lock = threading.Lock()

    def count(steps: int) -> None:
        with lock:
            bar.update(steps)

    with tqdm(total=total, desc="NUTS", disable=not shown) as bar:
        yield count
