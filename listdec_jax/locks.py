"""Lets one process at a time own a folder.

The lock is the kernel's, so it ends with its process, however that ends. A bucket has no such locks, and
neither have some network drives; there the folder is used without one.
"""

import contextlib
import fcntl
import os
import socket
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.progress import warn

_owned: set[tuple[int, Path]] = set()  # by thread, so that a stage of a job can own what the job owns


@contextlib.contextmanager
def owning(folder: files.PathLike, wait: bool = False) -> Iterator[None]:
    """Owns a folder, which it makes if need be, for the time of the block.

    If another process owns it, this one says so, and then either waits or raises an `InputError`.
    """
    path = Path(folder, ".lock").resolve()
    claim = threading.get_ident(), path
    if files.is_remote(folder) or claim in _owned:
        yield
        return
    is_new = not path.parent.exists()
    with _locked(path, wait) as file:
        file.truncate(0)
        print(f"process {os.getpid()} on {socket.gethostname()}", file=file, flush=True)
        _owned.add(claim)
        try:
            yield
        finally:
            _owned.remove(claim)
            path.unlink(missing_ok=True)
            if is_new:
                with contextlib.suppress(OSError):
                    path.parent.rmdir()  # if the block has failed before writing anything


def _locked(path: Path, wait: bool) -> IO[str]:
    """Opens and locks a file."""
    while True:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("a+")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.seek(0)
            news = f"{path.parent} is in use by {file.read().strip() or 'another process'}"
            if not wait:
                file.close()
                raise InputError(f"{news}; let that end, or choose another workdir") from None
            warn(f"{news}; waiting for it")
            fcntl.flock(file, fcntl.LOCK_EX)
        except OSError:  # the file system has no locks
            return file
        # The owner before us deletes the file, and a lock on a deleted one keeps nobody out.
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                return file
        file.close()
