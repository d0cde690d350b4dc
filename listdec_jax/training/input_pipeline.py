"""Batches from lists, through Grain.

Decoding a list costs far more than cutting a window from it. So a *draw* decodes `lists_per_batch`
lists and cuts `steps_per_draw` batches from them, each with an equal share of every list. A batch
depends only on the seed and its step number, so resuming needs no saved iterator.
"""

import itertools
from collections.abc import Callable, Iterator

import grain
import jax
import numpy as np
from ml_collections import ConfigDict

from listdec_jax.errors import InputError
from listdec_jax.training.lists import CandidateList, Lists
from listdec_jax.training.pairs import Batch

Cut = Callable[[CandidateList, np.random.Generator, int], Batch]


def check_batch(config: ConfigDict) -> None:
    train, devices = config.train, jax.device_count()
    if train.batch_size % (devices * train.accumulate):
        parts = f"{devices} devices" + (
            f" x {train.accumulate} micro-batches" if train.accumulate > 1 else ""
        )
        raise InputError(f"train.batch_size {train.batch_size} cannot be divided among {parts}")
    if _lanes(config) % jax.process_count():
        raise InputError(
            f"the {_lanes(config)} lists of a batch cannot be divided among {jax.process_count()} hosts"
        )


def batches(
    lists: Lists, cut: Cut, config: ConfigDict, first_step: int, steps_per_draw: int
) -> Iterator[Batch]:
    """This host's share of each batch, without end. It reads only the lists of that share."""
    lanes, hosts = _lanes(config), jax.process_count()
    share = config.train.batch_size // lanes
    first_draw, skipped = divmod(first_step, steps_per_draw)
    cuts = grain.MapDataset.source(lists).seed(config.seed).shuffle().repeat()
    cuts = cuts.random_map(lambda made, rng: cut(made, rng, share * steps_per_draw))
    ours = cuts[first_draw * lanes + jax.process_index() :: hosts]
    ahead = max(lanes // hosts, 2)
    stream = iter(ours.to_iter_dataset(grain.ReadOptions(min(ahead, 16), prefetch_buffer_size=ahead)))
    while True:
        draw = list(itertools.islice(stream, lanes // hosts))
        for step in range(skipped, steps_per_draw):
            yield _gather(draw, slice(step * share, (step + 1) * share))
        skipped = 0


def _lanes(config: ConfigDict) -> int:
    """The most lists, up to `lists_per_batch`, that can share a batch equally."""
    size = config.train.batch_size
    return max(n for n in range(1, config.train.lists_per_batch + 1) if size % n == 0)


def _gather(draw: list[Batch], part: slice) -> Batch:
    return jax.tree.map(lambda *arrays: np.concatenate([array[part] for array in arrays]), *draw)
