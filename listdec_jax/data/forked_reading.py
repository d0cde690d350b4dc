"""Turns a crash of a forked process, such as a worker of PyTorch's DataLoader, into an error.

To read zstd, ArrayRecord starts a thread that cleans up after it. A later fork lacks that thread, and crashes
when it reads zstd too. Our builds hold Brotli for that reason, but those of releases up to 0.3 hold zstd.
Importing this module guards all sources, since TFDS makes some without our code.
"""

import functools
import os
from typing import Any

from array_record.python.array_record_data_source import ArrayRecordDataSource
from etils import epath

_COMPRESSION_AT = 104  # a file's signature has 64 bytes, and the header of its first chunk has 40


def before_opening(shard: epath.PathLike) -> None:
    """Raises a RuntimeError if this process is a fork that the shard would crash."""
    if _holds_zstd(os.fspath(shard)) and _first_to_read_zstd() != os.getpid():
        raise RuntimeError(
            f"ArrayRecord cannot read {shard} in a fork of a process that has read such a file. Start the "
            'workers with spawn, as in DataLoader(..., multiprocessing_context="spawn"), or build it again'
        )


@functools.cache
def _holds_zstd(shard: str) -> bool:
    with epath.Path(shard).open("rb") as file:
        return file.read(_COMPRESSION_AT + 1)[_COMPRESSION_AT:] == b"z"


os.register_at_fork(after_in_child=_holds_zstd.cache_clear)  # the shard may have been built again


@functools.cache
def _first_to_read_zstd() -> int:
    return os.getpid()


_open_shard = ArrayRecordDataSource._ensure_reader_exists


def _open_shard_safely(source: Any, index: int) -> None:
    before_opening(source._paths[index])
    _open_shard(source, index)


ArrayRecordDataSource._ensure_reader_exists = _open_shard_safely
