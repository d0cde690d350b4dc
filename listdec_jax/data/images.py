"""Random access to a built `hevc_corrupted_frames`, in either file format, without TensorFlow."""

import os
from collections.abc import Sequence
from typing import Any

import tensorflow_datasets as tfds
from etils import epath

from listdec_jax import files
from listdec_jax.errors import InputError

# A TFRecord is a length and its checksum, then the data and theirs.
_LENGTH_BYTES = 8
_CHECKSUM_BYTES = 4


def open_images(folder: files.PathLike, split: str) -> Any:
    """Gives a sequence of the examples of a split, or of "all"."""
    if not (files.resolve(folder) / "dataset_info.json").exists():
        raise InputError(f"{folder}: not a built dataset, whose folder holds dataset_info.json")
    builder = tfds.builder_from_directory(folder)
    splits = builder.info.splits
    if builder.name != "hevc_corrupted_frames" or split not in (*splits, "all"):
        raise InputError(f"{folder}: holds {builder.name} with the splits {', '.join(splits)}")
    if builder.info.file_format != tfds.core.FileFormat.TFRECORD:
        return builder.as_data_source(split)
    shards = [path for name in splits if split in (name, "all") for path in splits[name].filepaths]
    return _TFRecords(shards, builder.info.features)


class _TFRecords:
    """The examples of TFRecord files, which TFDS reads only through TensorFlow and only in order."""

    def __init__(self, shards: Sequence[epath.Path], features: Any) -> None:
        self._features = features
        self._places = [(shard, *place) for shard in shards for place in _record_places(shard)]

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: int) -> dict[str, Any]:
        shard, offset, length = self._places[index]
        with shard.open("rb") as file:
            file.seek(offset)
            return self._features.deserialize_example_np(file.read(length))


def _record_places(shard: epath.Path) -> list[tuple[int, int]]:
    """Gives the offset and the length of each record's data."""
    places = []
    with shard.open("rb") as file:
        while header := file.read(_LENGTH_BYTES + _CHECKSUM_BYTES):
            length = int.from_bytes(header[:_LENGTH_BYTES], "little")
            places.append((file.tell(), length))
            if file.tell() + length > shard.stat().length:
                raise InputError(f"{shard} is cut short; build the dataset again")
            file.seek(length + _CHECKSUM_BYTES, os.SEEK_CUR)
    return places
