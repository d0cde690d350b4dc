"""TFDS's settings for the time of a build, which it keeps in private globals.

As it comes, its shuffler holds a gigabyte of examples, then spills to files that it opens through TensorFlow.
"""

import contextlib
import io
from collections.abc import Iterator
from types import ModuleType, SimpleNamespace
from typing import Any

from etils import epath
from tensorflow_datasets.core import shuffle
from tensorflow_datasets.core.utils import tqdm_utils

MEMORY_BYTES = 32 << 20

_FILES = SimpleNamespace(
    GFile=lambda path, mode: epath.Path(path).open(mode),
    exists=lambda path: epath.Path(path).exists(),
    remove=lambda path: epath.Path(path).unlink(),
)


def shuffling_on_disk() -> contextlib.AbstractContextManager[Any]:
    stand_in = SimpleNamespace(
        io=SimpleNamespace(gfile=_FILES), errors=SimpleNamespace(ResourceExhaustedError=())
    )
    # Few enough spill files for the usual limit on open ones.
    return _borrowed(shuffle, tf=stand_in, MAX_MEM_BUFFER_SIZE=MEMORY_BYTES, BUCKETS_NUMBER=128)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """TFDS draws bars of its own, and reports to standard output, which belongs to results."""
    with contextlib.redirect_stdout(io.StringIO()), _borrowed(tqdm_utils, _active=False):
        yield


@contextlib.contextmanager
def _borrowed(module: ModuleType, **values: Any) -> Iterator[None]:
    before = {name: vars(module)[name] for name in values}
    vars(module).update(values)
    try:
        yield
    finally:
        vars(module).update(before)
