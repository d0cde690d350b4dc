"""Lets one process at a time own a folder.

The lock is the kernel's, so it ends with its process, however that ends. A bucket has no such locks, and
neither have some network drives; there the folder is used without one.
"""

import contextlib
import os
import socket
from collections.abc import Iterator
from pathlib import Path

import filelock

from listdec_jax.errors import InputError
from listdec_jax.output.progress import warn
from listdec_jax.storage import files


@contextlib.contextmanager
def owning(folder: files.PathLike, wait: bool = False) -> Iterator[None]:
    """Owns a folder, which it makes if need be, for the time of the block.

    If another process owns it, this one says so, and then either waits or raises an `InputError`.
    """
    path = Path(folder).resolve() / ".lock"
    # A lock that rests on a file's mere existence would outlive a process that is killed.
    lock = filelock.FileLock(path, is_singleton=True, fallback_to_soft=False, on_acquired=_sign)
    if files.is_remote(folder) or lock.is_locked:  # by this thread: a stage owns what its job owns
        yield
        return
    is_new = not path.parent.exists()
    _acquire(lock, path, wait)
    try:
        yield
    finally:
        path.unlink(missing_ok=True)
        if is_new:
            with contextlib.suppress(OSError):
                path.parent.rmdir()  # if the block has failed before writing anything
        lock.release()


def _acquire(lock: filelock.BaseFileLock, path: Path, wait: bool) -> None:
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        owner = ""
        with contextlib.suppress(OSError):  # it may have just left
            owner = path.read_text()
        news = f"{path.parent} is in use by {owner.strip() or 'another process'}"
        if not wait:
            raise InputError(f"{news}; let that end, or choose another workdir") from None
        warn(f"{news}; waiting for it")
        while not lock.is_locked:
            with contextlib.suppress(FileNotFoundError, FileExistsError):  # its owner is removing the folder
                lock.acquire()
    except OSError as error:
        if error.filename:  # or else the file has opened, and the file system has no locks
            raise


def _sign(descriptor: int) -> None:
    os.ftruncate(descriptor, 0)
    os.write(descriptor, f"process {os.getpid()} on {socket.gethostname()}\n".encode())
