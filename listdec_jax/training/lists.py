"""Reading `hevc_candidate_lists`, with frames decoded only when they are used."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow_datasets as tfds

from listdec_jax.video.frame import Frame
from listdec_jax.video.images import decode_png


class CandidateList:
    """One example. Member 0 is the intact frame; the wrong candidates follow."""

    def __init__(self, example: dict[str, Any]) -> None:
        self.example = example
        self._frames: dict[int, Frame] = {}

    def __len__(self) -> int:
        return 1 + len(self.example["candidates"]["packet"])

    def column(self, feature: str, for_intact: Any = None) -> np.ndarray:
        """A numeric feature of every member."""
        return np.array(
            [self.example["intact"].get(feature, for_intact), *self.example["candidates"][feature]]
        )

    def frame(self, member: int) -> Frame:
        if member not in self._frames:
            wrong = self.example["candidates"]
            self._frames[member] = _frame(
                {p: wrong[p][member - 1] for p in "yuv"} if member else self.example["intact"]
            )
        return self._frames[member]

    @functools.cached_property
    def decodable(self) -> np.ndarray:
        """The members that have a frame."""
        return np.flatnonzero(self.column("decodable", True))

    @functools.cached_property
    def original(self) -> Frame:
        return _frame(self.example["original"])

    @functools.cached_property
    def previous(self) -> Frame | None:
        return _frame(self.example["previous"]) if self.example["has_previous"] else None


class Lists:
    """Random access to one split of one or more built datasets."""

    def __init__(self, folders: Sequence[str], split: str) -> None:
        self.key = f"{'+'.join(folders)}/{split}"
        decoders = {
            name: dict.fromkeys("yuv", _KeepPng())
            for name in ("original", "previous", "intact", "candidates")
        }
        self._sources = [
            tfds.builder_from_directory(f).as_data_source(split, decoders=decoders) for f in folders
        ]
        self._starts = np.cumsum([0, *map(len, self._sources)])

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __getitem__(self, index: int) -> CandidateList:
        part = int(np.searchsorted(self._starts, index, "right")) - 1
        return CandidateList(self._sources[part][index - int(self._starts[part])])

    def __repr__(self) -> str:
        return f"Lists({self.key})"


class _KeepPng(tfds.decode.SkipDecoding):
    """TFDS's own decoder cannot skip within a sequence unless TensorFlow reads it."""

    def decode_batch_example_np(self, example: Any) -> Any:
        return example


def _frame(planes: dict[str, bytes]) -> Frame:
    return Frame(*(decode_png(planes[name]) for name in "yuv"))
