"""TFDS's shuffler, with little memory and without TensorFlow.

As it comes, it holds a gigabyte of examples, then spills to files that it opens through TensorFlow.
"""

import contextlib
from types import SimpleNamespace
from typing import Any
from unittest import mock

from etils import epath
from tensorflow_datasets.core import shuffle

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
    return mock.patch.dict(vars(shuffle), tf=stand_in, MAX_MEM_BUFFER_SIZE=MEMORY_BYTES, BUCKETS_NUMBER=128)
