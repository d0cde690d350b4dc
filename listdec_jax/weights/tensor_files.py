"""Reads tensors from safetensors, NumPy and PyTorch files, without PyTorch and without running code."""

import collections
import functools
import json
import pickle
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
import safetensors

from listdec_jax.errors import InputError
from listdec_jax.storage.files import existing_file

SHARD_INDEX = ".index.json"
# The keys under which training scripts nest a state dict.
_WRAPPERS = ("params", "state_dict", "model_state_dict", "model")
# Training scripts store their settings in these. We make plain dictionaries of them.
_SETTINGS_CLASSES = ("AttributeDict", "Namespace")
# NumPy's type for each of PyTorch's storage classes.
_STORAGE_TYPES = {
    "DoubleStorage": "float64",
    "FloatStorage": "float32",
    "HalfStorage": "float16",
    "BFloat16Storage": "bfloat16",
    "LongStorage": "int64",
    "IntStorage": "int32",
    "ByteStorage": "uint8",
    "BoolStorage": "bool",
}


def read_tensors(path: Path) -> dict[str, np.ndarray]:
    """Reads a file's tensors by name, without any nesting under `params` or prefix such as `module.`."""
    existing_file(path)
    if path.name.endswith(SHARD_INDEX):
        return {
            name: tensor
            for shard in shards_in(path)
            for name, tensor in read_tensors(path.with_name(shard)).items()
        }
    try:
        tensors = _reader_for(path)(path)
        for wrapper in _WRAPPERS:
            tensors = tensors.get(wrapper, tensors)
        if strays := [name for name, value in tensors.items() if not isinstance(value, np.ndarray)]:
            raise ValueError(f"{strays[0]} is not a tensor")
        return {
            name.removeprefix("module.").removeprefix("params."): value for name, value in tensors.items()
        }
    except Exception as error:  # a broken archive or pickle can raise nearly anything
        raise InputError(f"{path}: refused as a weights file: {error}") from None


def shards_in(index: Path) -> list[str]:
    """Lists the files over which transformers has divided a model."""
    try:
        return sorted({Path(name).name for name in json.loads(index.read_bytes())["weight_map"].values()})
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{index}: not an index of shards") from None


def _reader_for(path: Path) -> Callable[[Path], Any]:
    """Chooses a reader by the file's content, since published files come with any suffix or none."""
    with path.open("rb") as file:
        start = file.read(9)
    if start.startswith(b"PK\3\4"):  # a zip archive
        with zipfile.ZipFile(path) as archive:
            return _read_npz if all(name.endswith(".npy") for name in archive.namelist()) else _read_torch
    if start[4:] == b"\0\0\0\0{":  # the length of a JSON header, then its first byte
        return _read_safetensors
    if start.startswith(pickle.PROTO):
        return _refuse_plain_pickle
    raise ValueError(f"it is not in the safetensors, NumPy or PyTorch format, and starts with {start!r}")


def _read_safetensors(path: Path) -> Any:
    with safetensors.safe_open(path, "numpy") as file:
        return {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118


def _read_npz(path: Path) -> Any:
    with np.load(path, allow_pickle=False) as file:
        return dict(file)


def _refuse_plain_pickle(path: Path) -> Any:
    """Raises an error that says why a pickle outside a zip archive is not read."""
    with path.open("rb") as file:
        _TensorUnpickler(file).load()  # only to name any code that it asks for
    raise ValueError("it is not in the zip format that torch.save has written since 1.6")


def _read_torch(path: Path) -> Any:
    """Reads the archive of `torch.save`: a pickle, whose tensors refer to raw storages under data/."""
    with zipfile.ZipFile(path) as archive:
        index = next((name for name in archive.namelist() if name.endswith("data.pkl")), "data.pkl")

        @functools.cache
        def storage(reference: tuple) -> np.ndarray:
            _, dtype, key, *_ = reference
            return np.frombuffer(archive.read(index.removesuffix(".pkl") + f"/{key}"), jnp.dtype(dtype))

        unpickler = _TensorUnpickler(archive.open(index))
        unpickler.persistent_load = storage  # type: ignore[method-assign]
        return unpickler.load()


class _TensorUnpickler(pickle.Unpickler):
    """An unpickler that can make dictionaries and arrays, and nothing else."""

    def find_class(self, module: str, name: str) -> Any:
        if module == "torch" and name in _STORAGE_TYPES:
            return _STORAGE_TYPES[name]
        # Fresh lambdas, so that a pickle cannot alter anything that outlives it.
        if (module, name) == ("collections", "OrderedDict"):
            return lambda *items: collections.OrderedDict(*items)
        if (module, name) == ("torch._utils", "_rebuild_tensor_v2"):
            return lambda storage, offset, shape, strides, *_: _view(storage, offset, shape, strides)
        if (module, name) == ("torch._utils", "_rebuild_parameter"):
            return lambda tensor, *_: tensor
        if name in _SETTINGS_CLASSES:
            return type(name, (dict,), {})
        raise pickle.UnpicklingError(f"its pickle asks for code ({module}.{name}); save the state dict alone")


def _view(storage: np.ndarray, offset: int, shape: tuple[int, ...], strides: tuple[int, ...]) -> np.ndarray:
    """Makes a tensor from its storage. NumPy checks that the view stays inside that storage."""
    # PyTorch counts in elements, and NumPy in bytes.
    return np.ndarray(
        shape,
        storage.dtype,
        buffer=storage.view(np.uint8).data,
        offset=offset * storage.itemsize,
        strides=[stride * storage.itemsize for stride in strides],
    )
