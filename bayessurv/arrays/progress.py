"""A progress bar for work that turns out to last."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

PATIENCE = 2.0  # Seconds.
_ONE_BAR = threading.Lock()


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook."""
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)


@contextlib.contextmanager
def progress(total: int, title: str) -> Iterator[Callable[[int], None]]:
    """A function that counts finished steps, from any thread. The outermost work has the bar."""
    if total < 2 or not is_watched() or not _ONE_BAR.acquire(blocking=False):
        yield lambda steps: None
        return
    started, counting = time.monotonic(), threading.Lock()
    done, bar = 0, None

    def advance(steps: int) -> None:
        nonlocal done, bar
        with counting:
            done += steps
            if bar is not None:
                bar.update(steps)
            elif time.monotonic() - started >= PATIENCE:
                from tqdm import tqdm

                layout = "{desc}: {percentage:3.0f}%|{bar}| {remaining} left"
                bar = tqdm(desc=title, total=total, initial=done, leave=False, bar_format=layout)

    try:
        yield advance
    finally:
        _ONE_BAR.release()
        if bar is not None:
            bar.close()
