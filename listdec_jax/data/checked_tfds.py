"""Imports TensorFlow Datasets, or says in one line how to mend it. Take `tfds` from here.

When its import fails, TFDS logs the traceback and carries on as a half-empty module. The first use of that
module would raise an AttributeError, which names neither the cause nor the remedy.
"""

import contextlib
import importlib
import logging
from collections.abc import Iterator
from typing import Any

from listdec_jax.errors import InputError, first_line

# As in pyproject.toml.
_REQUIREMENTS = '"tensorflow-datasets>=4.9.9,<4.10" "tensorflow-metadata<1.21" importlib_resources'


def _import_tfds() -> Any:
    try:
        with _without_logging():
            module = importlib.import_module("tensorflow_datasets")
            if not hasattr(module, "builder"):
                importlib.import_module("tensorflow_datasets.public_api")  # raises what TFDS has swallowed
    except Exception as error:
        raise InputError(
            f"TensorFlow Datasets does not import. Run `pip install {_REQUIREMENTS}`; in a notebook, "
            f"then restart the session. The cause is {type(error).__name__}: {first_line(error)}"
        ) from error
    if not hasattr(module, "builder"):
        raise InputError("TensorFlow Datasets was imported before it was mended. Restart the session")
    return module


@contextlib.contextmanager
def _without_logging() -> Iterator[None]:
    before = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(before)


tfds: Any = _import_tfds()
