"""Gives random access to a built `hevc_corrupted_frames`, in either file format, without TensorFlow."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from etils import epath

from listdec_jax.data.checked_tfds import tfds
from listdec_jax.data.integrity import DATASET_INFO, CheckedSource, check_whole, reading
from listdec_jax.errors import InputError, check_choice
from listdec_jax.output.progress import progress
from listdec_jax.storage import files

# A record is its length, a checksum of that length, the data, and a checksum of the data.
_LENGTH_BYTES = 8
_CHECKSUM_BYTES = 4
FIGURES = ("source", "frame_number", "qp", "intra", "damaged", "flip_position", "psnr", "ssim")
_IMAGES = ("image", "reference", "lost_mask", "previous")

Example = dict[str, Any]  # the dataset's features, with each image still a PNG


def open_images(folder: files.PathLike, split: str) -> CheckedSource:
    """Returns the `Example`s of one split, or of "all", as a sequence."""
    builder = _builder_of(folder)
    splits = builder.info.splits
    check_choice(f"{folder}: the split", split, (*splits, "all"))
    decoders = {name: tfds.decode.SkipDecoding() for name in _IMAGES if name in builder.info.features.keys()}  # noqa: SIM118
    if builder.info.file_format != tfds.core.FileFormat.TFRECORD:
        return CheckedSource(folder, builder.as_data_source(split, decoders=decoders))
    names = list(splits) if split == "all" else [split]
    shards = [pair for name in names for pair in zip(splits[name].filepaths, splits[name].shard_lengths)]
    return CheckedSource(folder, _TFRecords(shards, builder.info.features, decoders))


def splits_of(folder: files.PathLike) -> list[str]:
    return list(_builder_of(folder).info.splits)


def figures_of(example: Example) -> dict[str, Any]:
    """Takes an example's `FIGURES`, as plain values for JSON or CSV."""
    figures = {name: np.asarray(example[name]).item() for name in FIGURES}
    return figures | {"source": figures["source"].decode()}


def index_by_frame(images: Any, keep: Callable[[Example], Any]) -> tuple[list[Any], list[int]]:
    """Reads every example once. Returns what `keep` takes of each, and the index of its undamaged twin."""
    kept, frames = [], []
    undamaged: dict[tuple[bytes, int], int] = {}
    for index in progress(range(len(images)), "indexing", "image", leave=False):
        example = images[index]
        frame = example["source"], int(example["frame_number"])
        if not example["damaged"] and undamaged.setdefault(frame, index) != index:
            raise InputError(
                f"{frame[0].decode()} has several frames {frame[1]}; build the dataset without views"
            )
        kept.append(keep(example))
        frames.append(frame)
    return kept, [undamaged[frame] for frame in frames]


def _builder_of(folder: files.PathLike) -> Any:
    if not (files.resolve(folder) / DATASET_INFO).exists():
        raise InputError(f"{folder}: not a built dataset, whose folder holds dataset_info.json")
    with reading(folder):
        builder = tfds.builder_from_directory(files.resolve(folder))
    if builder.name != "hevc_corrupted_frames":
        raise InputError(f"{folder}: holds {builder.name}, and not hevc_corrupted_frames")
    check_whole(folder)
    return builder


class _TFRecords:
    """Indexes the examples of TFRecord files, which TFDS reads only through TensorFlow and only in order."""

    def __init__(self, shards: Sequence[tuple[epath.Path, int]], features: Any, decoders: Any) -> None:
        self._decoders = decoders
        self._features = features
        self._records = [(shard, *span) for shard, count in shards for span in _record_spans(shard, count)]

    def __len__(self) -> int:
        return len(self._records)

    def __getitem__(self, index: int) -> dict[str, Any]:
        shard, offset, length = self._records[index]
        with shard.open("rb") as file:
            file.seek(offset)
            return self._features.deserialize_example_np(file.read(length), decoders=self._decoders)


def _record_spans(shard: epath.Path, count: int) -> list[tuple[int, int]]:
    """Returns the offset and the length of the data of each of a shard's `count` records."""
    spans = []
    with shard.open("rb") as file:
        for _ in range(count):
            length = int.from_bytes(file.read(_LENGTH_BYTES + _CHECKSUM_BYTES)[:_LENGTH_BYTES], "little")
            spans.append((file.tell(), length))
            if not length or file.tell() + length > shard.stat().length:
                raise InputError(f"{shard} is damaged or cut short; build the dataset again")
            file.seek(length + _CHECKSUM_BYTES, os.SEEK_CUR)
    return spans
