"""Gives random access to a built `hevc_corrupted_frames`, in either file format, without TensorFlow."""

import os
from collections.abc import Sequence
from typing import Any

import tensorflow_datasets as tfds
from etils import epath

from listdec_jax import files
from listdec_jax.errors import InputError

# A record is its length, a checksum of that length, the data, and a checksum of the data.
_LENGTH_BYTES = 8
_CHECKSUM_BYTES = 4


def open_images(folder: files.PathLike, split: str) -> Any:
    """Returns the examples of one split, or of "all", as a sequence."""
    if not (files.resolve(folder) / "dataset_info.json").exists():
        raise InputError(f"{folder}: not a built dataset, whose folder holds dataset_info.json")
    builder = tfds.builder_from_directory(folder)
    splits = builder.info.splits
    if builder.name != "hevc_corrupted_frames" or split not in (*splits, "all"):
        raise InputError(f"{folder}: holds {builder.name} with the splits {', '.join(splits)}")
    if builder.info.file_format != tfds.core.FileFormat.TFRECORD:
        return builder.as_data_source(split)
    names = list(splits) if split == "all" else [split]
    shards = [path for name in names for path in splits[name].filepaths]
    return _TFRecords(shards, builder.info.features)


class _TFRecords:
    """Indexes the examples of TFRecord files, which TFDS reads only through TensorFlow and only in order."""

    def __init__(self, shards: Sequence[epath.Path], features: Any) -> None:
        self._features = features
        self._records = [(shard, *span) for shard in shards for span in _record_spans(shard)]

    def __len__(self) -> int:
        return len(self._records)

    def __getitem__(self, index: int) -> dict[str, Any]:
        shard, offset, length = self._records[index]
        with shard.open("rb") as file:
            file.seek(offset)
            return self._features.deserialize_example_np(file.read(length))


def _record_spans(shard: epath.Path) -> list[tuple[int, int]]:
    """Returns the offset and the length of each record's data."""
    spans = []
    with shard.open("rb") as file:
        while header := file.read(_LENGTH_BYTES + _CHECKSUM_BYTES):
            length = int.from_bytes(header[:_LENGTH_BYTES], "little")
            spans.append((file.tell(), length))
            if file.tell() + length > shard.stat().length:
                raise InputError(f"{shard} is cut short; build the dataset again")
            file.seek(length + _CHECKSUM_BYTES, os.SEEK_CUR)
    return spans
