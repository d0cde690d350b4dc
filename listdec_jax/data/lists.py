"""Reading `hevc_candidate_lists`, with frames decoded only when they are used."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow_datasets as tfds

from listdec_jax.candidates.flips import SHORT_LIST_POSITIONS
from listdec_jax.video.frame import Frame
from listdec_jax.video.images import decode_png, encode_png


class CandidateList:
    """One example. Member 0 is the intact frame; the wrong candidates follow."""

    def __init__(self, example: dict[str, Any]) -> None:
        self.example = example
        self._frames: dict[int, Frame] = {}

    @classmethod
    def blank(cls, side: int) -> "CandidateList":
        """A lost frame and no rivals: enough to learn the shapes of a batch."""
        planes = dict(zip("yuv", map(encode_png, Frame.blank(side, side).planes)))
        labels = {"psnr": 0.0, "ssim": 0.0, "patch_psnr": np.zeros((1, 1))}
        rivals: dict[str, list] = {name: [] for name in (*labels, "packet", "decodable")}
        frames = {"original": planes, "intact": planes | labels, "candidates": rivals}
        return cls(frames | {"has_previous": False, "intra": True})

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

    @property
    def short_members(self) -> np.ndarray:
        """The published code's four members where the list has them; otherwise the first four."""
        positions = self.column("position", -1).astype(np.float32)
        members = np.flatnonzero(np.isin(positions, np.array(SHORT_LIST_POSITIONS, np.float32)))
        return np.array([0, *members]) if len(members) == 3 else np.arange(min(4, len(self)))

    def shortened(self) -> "CandidateList":
        kept = self.short_members[1:] - 1
        wrong = {name: [values[i] for i in kept] for name, values in self.example["candidates"].items()}
        return CandidateList(self.example | {"candidates": wrong})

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
    """Random access to one split of one or more built datasets. `short` lists have four members."""

    def __init__(self, folders: Sequence[str], split: str, short: bool = False) -> None:
        self._short = short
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
        whole = CandidateList(self._sources[part][index - int(self._starts[part])])
        return whole.shortened() if self._short else whole

    def __repr__(self) -> str:
        return f"Lists({self.key})"


class _KeepPng(tfds.decode.SkipDecoding):
    """TFDS's own decoder cannot skip within a sequence unless TensorFlow reads it."""

    def decode_batch_example_np(self, example: Any) -> Any:
        return example


def _frame(planes: dict[str, bytes]) -> Frame:
    return Frame(*(decode_png(planes[name]) for name in "yuv"))
