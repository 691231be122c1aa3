"""Writing a file so that it appears whole or not at all, and is never readable by more people."""

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path


def require_ordinary(path: Path) -> None:
    """Refuse a folder, and a pipe, socket or device. A path that is not there passes."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file in it.")
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is a pipe, a socket or a device. Name an ordinary file.")


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """An empty file to write, which takes the place of `path` if the block ends without error."""
    require_ordinary(Path(path).expanduser())
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    old = target.stat() if target.exists() else None
    # Not named after the target, whose name may already be as long as a name can be.
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    partial.touch(0o666 if old is None else 0o600, exist_ok=False)
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        if old is not None:
            _copy_access(old, partial)
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def _copy_access(old: os.stat_result, new: Path) -> None:
    mode = stat.S_IMODE(old.st_mode)
    if new.stat().st_gid != old.st_gid:  # Never on Windows, where both are 0.
        try:
            os.chown(new, -1, old.st_gid)
        except OSError:
            mode &= ~stat.S_IRWXG  # Those rights were meant for another group.
    new.chmod(mode)
