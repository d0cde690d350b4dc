"""Finds a lost or cut file in a dataset that was built earlier."""

import contextlib
from collections.abc import Iterator
from typing import Any

from array_record.python.array_record_module import ArrayRecordReader
from etils import epath

from listdec_jax.data.forked_reading import before_opening
from listdec_jax.errors import InputError, first_line
from listdec_jax.storage import files

DATASET_INFO = "dataset_info.json"  # its presence marks a dataset as built
_DESCRIPTIONS = (DATASET_INFO, "features.json", "metadata.json")


class CheckedSource:
    """Gives the examples of the dataset in `folder` by their index, and refuses one that cannot be read."""

    def __init__(self, folder: files.PathLike, source: Any) -> None:
        self._folder = folder
        self._source = source

    def __len__(self) -> int:
        return len(self._source)

    def __getitem__(self, index: int) -> dict[str, Any]:
        index = range(len(self))[index]
        with reading(self._folder):
            return self._source[index]


@contextlib.contextmanager
def reading(folder: files.PathLike) -> Iterator[None]:
    """Turns whatever TFDS or ArrayRecord raises over a damaged dataset into one line."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        check_whole(folder)  # it names the file, and raises again what `before_opening` has raised
        cause = f"{type(error).__name__}: {first_line(error)}"
        raise InputError(f"{folder} cannot be read ({cause}); delete it, and build it again") from error


def check_whole(folder: files.PathLike) -> None:
    """Refuses a built dataset that has lost a file, or a part of one."""
    if damage := find_damage(files.resolve(folder)):
        raise InputError(f"{damage}; delete {folder}, and build it again")


def find_damage(folder: epath.Path) -> str | None:
    """Names a file of the built dataset in `folder` that is missing or cut short, if there is one."""
    for name in _DESCRIPTIONS:
        if files.read_json(folder / name) is None:
            return f"{folder / name} is missing or cut short"
    info = files.read_json(folder / DATASET_INFO)
    for split in info.get("splits", []):
        lengths = split.get("shardLengths", [])
        stem = f"{info['name']}-{split['name']}.{info['fileFormat']}"
        for number, length in enumerate(lengths):
            shard = folder / f"{stem}-{number:05}-of-{len(lengths):05}"
            if not _is_whole(shard, int(length), info["fileFormat"]):
                return f"{shard} is missing or cut short"
    return None


def _is_whole(shard: epath.Path, records: int, file_format: str) -> bool:
    """Tells whether a shard holds this many records, as far as can be told without reading them."""
    if not shard.exists():
        return False
    # Only ArrayRecord has an index to ask, and a bucket takes a file whole or not at all.
    if file_format != "array_record" or files.is_remote(shard):
        return shard.stat().length > 0 or not records
    before_opening(shard)
    reader = ArrayRecordReader(str(shard))  # it reads the index at the file's end
    if not reader.ok():
        return False
    found = reader.num_records()
    reader.close()
    return found == records
