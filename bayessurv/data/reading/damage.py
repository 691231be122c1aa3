"""One error for whatever a library raises on a damaged file."""

import contextlib
from collections.abc import Iterator


@contextlib.contextmanager
def as_damage(name: str, what: str) -> Iterator[None]:
    """Wrap only a library's reading: each fails in many ways, from KeyError to zlib.error."""
    try:
        yield
    except ImportError:
        raise
    except Exception as error:
        raise ValueError(
            f"{name} is {what} ({error}). Write it again, or save it as CSV."
        ) from error
