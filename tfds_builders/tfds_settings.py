"""Overrides, for the time of a build, settings that TFDS keeps in private globals."""

import contextlib
import io
from collections.abc import Iterator
from types import ModuleType, SimpleNamespace
from typing import Any

from array_record.python.array_record_module import ArrayRecordWriter
from etils import epath
from tensorflow_datasets.core import file_adapters, shuffle
from tensorflow_datasets.core.utils import tqdm_utils

MEMORY_BYTES = 32 * 2**20  # of examples that the shuffler holds before it spills them to files
_SPILL_FILES = 128  # few enough for the usual limit on open files

# These are the few parts of TensorFlow that the shuffler uses.
_GFILE = SimpleNamespace(
    GFile=lambda path, mode: epath.Path(path).open(mode),
    exists=lambda path: epath.Path(path).exists(),
    remove=lambda path: epath.Path(path).unlink(),
)
_TENSORFLOW_STAND_IN = SimpleNamespace(
    io=SimpleNamespace(gfile=_GFILE),
    errors=SimpleNamespace(ResourceExhaustedError=()),  # `except ()` catches nothing
)


def shuffling_on_disk() -> contextlib.AbstractContextManager[Any]:
    """Returns a context in which TFDS's shuffler needs little memory and no TensorFlow.

    As it comes, it holds a gigabyte of examples, and then spills to files that it opens through TensorFlow.
    """
    return _overriding(
        shuffle, tf=_TENSORFLOW_STAND_IN, MAX_MEM_BUFFER_SIZE=MEMORY_BYTES, BUCKETS_NUMBER=_SPILL_FILES
    )


def writing_brotli() -> contextlib.AbstractContextManager[Any]:
    """Returns a context in which TFDS writes ArrayRecord files that forked workers can read.

    Its own choice is zstd, which is as small, but crashes them; see `listdec_jax.data.forked_reading`.
    """

    def writer(path: str, options: str) -> Any:
        return ArrayRecordWriter(path, f"{options},brotli:1")

    return _overriding(file_adapters, array_record_module=SimpleNamespace(ArrayRecordWriter=writer))


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Hides TFDS's own progress bars, and its reports on the standard output, which belongs to results."""
    with contextlib.redirect_stdout(io.StringIO()), _overriding(tqdm_utils, _active=False):
        yield


@contextlib.contextmanager
def _overriding(module: ModuleType, **values: Any) -> Iterator[None]:
    """Sets globals of a module, and puts the old values back afterwards."""
    before = {name: vars(module)[name] for name in values}
    vars(module).update(values)
    try:
        yield
    finally:
        vars(module).update(before)
