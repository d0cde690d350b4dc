"""Reads a built `hevc_candidate_lists`, and decodes a frame's PNGs only when that frame is used."""

import functools
import hashlib
import math
import sys
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np

from listdec_jax.candidates.flips import SHORT_LIST_POSITIONS
from listdec_jax.data.checked_tfds import tfds
from listdec_jax.data.integrity import CheckedSource, reading
from listdec_jax.video.frame import Frame
from listdec_jax.video.images import decode_png, encode_png
from listdec_jax.video.windows import FrameName, FrameStack, Layout

Made = TypeVar("Made")

INTACT = 0  # the intact frame's number among the members of a list

_PLANES = ("y", "u", "v")
_FRAME_FEATURES = ("original", "previous", "intact", "candidates")
_SHORT_LIST_LENGTH = 1 + len(SHORT_LIST_POSITIONS)


class CandidateList:
    """Wraps one example. Its *members* are the intact frame, number 0, and then the wrong candidates.

    Attributes:
      example: The dataset's features, with each plane still a PNG.
      budget: Limits the memory of the stacks that the list keeps.
    """

    def __init__(self, example: dict[str, Any]) -> None:
        self.example = example
        self.budget = _Budget(math.inf)
        self._kept: dict[Hashable, Any] = {}

    @classmethod
    def blank(cls, side: int) -> "CandidateList":
        """Returns a list of one lost frame, which is enough to learn the shapes of a batch."""
        planes = dict(zip(_PLANES, map(encode_png, Frame.blank(side, side).planes)))
        labels = {"psnr": 0.0, "ssim": 0.0, "patch_psnr": np.zeros((1, 1))}
        example = {
            "original": planes,
            "intact": planes | labels,
            "candidates": {name: [] for name in (*labels, "packet", "decodable")},
            "has_previous": False,
            "intra": True,
        }
        return cls(example)

    def __len__(self) -> int:
        return 1 + len(self.example["candidates"]["packet"])

    def column(self, feature: str, for_intact: Any = None) -> np.ndarray:
        """Returns (members, ...): one feature of each, with `for_intact` if the intact frame lacks it."""
        of_intact = self.example["intact"].get(feature, for_intact)
        return np.array([of_intact, *self.example["candidates"][feature]])

    def frame(self, member: int) -> Frame:
        """Returns a member's frame, which it decodes only once."""
        return self.kept(member, lambda: self.decode(member))

    def decode(self, member: FrameName) -> Frame:
        """Decodes the frame of a member, or the "original" or "previous" one, and does not keep it."""
        return _decode_frame(self.example[member] if isinstance(member, str) else self._pngs(member))

    def kept(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """Makes something from this list the first time that its key is asked for, and keeps it."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def stack(self, names: tuple[FrameName, ...], layout: Layout) -> FrameStack:
        """Returns these frames as a stack, which it keeps if the budget has room for them all."""
        key = names, layout
        if key in self._kept:
            return self._kept[key]
        # If the stack held this list, which holds the stack, their memory would be freed late.
        stack = FrameStack(names, CandidateList(self.example).decode, layout)
        return self.budget.keep(self._kept, key, stack, stack.nbytes)

    def digest(self, member: int) -> str:
        """Identifies a member by its pixels, so that it is known in another dataset too."""
        planes = self.frame(member).planes
        return self.kept(
            ("digest", member),
            lambda: hashlib.sha256(b"".join(plane.tobytes() for plane in planes)).hexdigest(),
        )

    def _pngs(self, member: int) -> dict[str, bytes]:
        if member == INTACT:
            return self.example["intact"]
        return {name: self.example["candidates"][name][member - 1] for name in _PLANES}

    @functools.cached_property
    def decodable(self) -> np.ndarray:
        """Returns the numbers of the members that have a frame."""
        return np.flatnonzero(self.column("decodable", for_intact=True))

    @functools.cached_property
    def original(self) -> Frame:
        """Returns the frame as it was before encoding."""
        return self.decode("original")

    @property
    def has_original(self) -> bool:
        """Tells whether the original is known. A decoded list may have the intact frame in its place."""
        intact = self.example["intact"]
        return bool(intact["packet"]) or any(
            self.example["original"][name] != intact[name] for name in _PLANES
        )

    @functools.cached_property
    def previous(self) -> Frame | None:
        """Returns the decoded frame before this one, if there is one."""
        return self.decode("previous") if self.example["has_previous"] else None

    @property
    def shown_previous(self) -> Frame | None:
        """Returns the previous frame as a scorer gets it. An intra frame owes it nothing, and gets None."""
        return self.previous if self.shows_previous else None

    @property
    def shows_previous(self) -> bool:
        return bool(self.example["has_previous"] and not self.example["intra"])

    @property
    def short_members(self) -> np.ndarray:
        """Returns the four members that the published code uses, or the first four if the list lacks them."""
        positions = self.column("position", for_intact=-1).astype(np.float32)
        published = np.flatnonzero(np.isin(positions, np.array(SHORT_LIST_POSITIONS, np.float32)))
        if len(published) == len(SHORT_LIST_POSITIONS):
            return np.array([INTACT, *published])
        return np.arange(min(_SHORT_LIST_LENGTH, len(self)))

    def shortened(self) -> "CandidateList":
        """Returns the list of the `short_members` alone."""
        kept = self.short_members[1:] - 1  # as indices among the wrong candidates
        wrong = {name: [values[i] for i in kept] for name, values in self.example["candidates"].items()}
        return CandidateList(self.example | {"candidates": wrong})


class Lists:
    """Gives random access to one split of one or more built datasets, as if they were one.

    If `short` is set, each list is cut to its four `short_members`.
    """

    def __init__(self, folders: Sequence[str], split: str, short: bool = False) -> None:
        self._short = short
        self.key = f"{'+'.join(folders)}/{split}"
        decoders = {feature: dict.fromkeys(_PLANES, _KeepPng()) for feature in _FRAME_FEATURES}
        self._sources = []
        for folder in folders:
            with reading(folder):
                builder = tfds.builder_from_directory(folder)
            self._sources.append(CheckedSource(folder, builder.as_data_source(split, decoders=decoders)))
        self._starts = np.cumsum([0, *map(len, self._sources)])  # each source's first index, then the total

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __getitem__(self, index: int) -> CandidateList:
        source = int(np.searchsorted(self._starts, index, "right")) - 1
        index_in_source = index - int(self._starts[source])
        whole = CandidateList(self._sources[source][index_in_source])
        return whole.shortened() if self._short else whole

    def __repr__(self) -> str:
        return f"Lists({self.key})"


class KeptLists:
    """Keeps the first lists that are read, with their stacks of frames, until a budget of bytes is spent.

    It never replaces one. Each pass reads all lists in a new order, so past the budget a cache of the latest
    ones would seldom hold the next, and this one holds its share.
    """

    def __init__(self, lists: Lists, budget: float) -> None:
        self._lists = lists
        self._budget = _Budget(budget)
        self._kept: dict[int, CandidateList] = {}

    def __len__(self) -> int:
        return len(self._lists)

    def __getitem__(self, index: int) -> CandidateList:
        if index in self._kept:
            return self._kept[index]
        candidate_list = self._lists[index]
        candidate_list.budget = self._budget
        return self._budget.keep(self._kept, index, candidate_list, _bytes_in(candidate_list.example))

    def __repr__(self) -> str:
        return repr(self._lists)


class _Budget:
    """Counts the bytes that several lists keep between them."""

    def __init__(self, size: float) -> None:
        self._room = size
        self._lock = threading.Lock()

    def keep(self, store: dict[Any, Made], key: Hashable, thing: Made, size: int) -> Made:
        """Stores a thing if it fits. Returns it, or else the one that another thread has stored."""
        with self._lock:
            if key not in store and size <= self._room:
                self._room -= size
                store[key] = thing
        return store.get(key, thing)


class _KeepPng(tfds.decode.SkipDecoding):
    """Leaves an image as PNG even within a sequence, where TFDS can do so only through TensorFlow."""

    def decode_batch_example_np(self, example: Any) -> Any:
        return example


def _bytes_in(feature: Any) -> int:
    """Adds up the memory of an example, or of one of its features."""
    if isinstance(feature, dict):
        feature = list(feature.values())
    elif isinstance(feature, np.ndarray) and feature.dtype == object:  # as TFDS gives a sequence of PNGs
        feature = feature.tolist()
    if isinstance(feature, list):
        return sys.getsizeof(feature) + sum(map(_bytes_in, feature))
    return max(getattr(feature, "nbytes", 0), sys.getsizeof(feature))


def _decode_frame(planes: dict[str, bytes]) -> Frame:
    return Frame(*(decode_png(planes[name]) for name in _PLANES))
