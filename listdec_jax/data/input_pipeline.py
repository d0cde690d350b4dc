"""Batches from lists, through Grain.

Decoding a list costs far more than cutting a window from it. So a *draw* decodes `shuffle_lists` lists,
cuts `steps_per_draw` batches from them, and shuffles those pairs: it is a shuffle buffer of that many
batches. A batch has an equal share from each of `lists_per_batch` *groups* of the draw's lists, and a host
reads only its own groups. A batch depends only on the seed and its step, so resuming needs no saved iterator.
"""

import copy
import itertools
import math
from collections.abc import Callable, Iterator

import jax
import joblib
import numpy as np
from ml_collections import ConfigDict

from listdec_jax.data.lists import CandidateList, Lists
from listdec_jax.data.pairs import Batch
from listdec_jax.errors import InputError
from listdec_jax.progress import muted

# Imported beside an older JAX, as on Colab, Grain warns of a profiler that we never start.
with muted("absl", "Grain multiprocess worker"):
    import grain

PairCutter = Callable[[CandidateList, np.random.Generator, int], Batch]


def check_batch(config: ConfigDict, devices: int | None = None) -> None:
    train, devices = config.train, devices or jax.device_count()
    if train.batch_size % (devices * train.accumulate):
        parts = f"{devices} devices" + (
            f" x {train.accumulate} micro-batches" if train.accumulate > 1 else ""
        )
        raise InputError(f"train.batch_size {train.batch_size} cannot be divided among {parts}")
    if _groups(config) % jax.process_count():
        raise InputError(
            f"the {_groups(config)} lists of a batch cannot be divided among {jax.process_count()} hosts"
        )


def batches(lists: Lists, cut_pairs: PairCutter, config: ConfigDict, first_step: int) -> Iterator[Batch]:
    """This host's share of each batch, without end. It reads only the lists of that share."""
    steps, groups, hosts = config.train.steps_per_draw, _groups(config), jax.process_count()
    share = config.train.batch_size // groups
    depth = min(max(config.train.shuffle_lists // groups, 1), share * steps)  # lists in a group
    first_draw, skipped = divmod(first_step, steps)
    cuts = grain.MapDataset.source(lists).seed(config.seed).shuffle().repeat()
    cuts = cuts.random_map(lambda listed, rng: cut_pairs(listed, rng, math.ceil(share * steps / depth)))
    ours = cuts[first_draw * groups * depth + jax.process_index() :: hosts]
    count = groups * depth // hosts
    threads = min(max(count, 2), 16, 2 * joblib.cpu_count())
    stream = iter(ours.to_iter_dataset(grain.ReadOptions(threads, prefetch_buffer_size=max(count, 2))))
    for number in itertools.count(first_draw):
        draw = list(itertools.islice(stream, count))
        places = _shuffled(depth, len(draw[0]["seed"]), np.random.default_rng([config.seed, number]))
        for step in range(skipped, steps):
            taken = places[step * share : (step + 1) * share]
            local = range(groups // hosts)
            pairs = [(draw[group + layer * len(local)], row) for group in local for layer, row in taken]
            yield _gather(pairs)
        skipped = 0


def validation_batches(lists: Lists, cut_pairs: PairCutter, config: ConfigDict) -> list[Batch]:
    """The same few batches at every checkpoint, cut from as many lists as they can be."""
    config, count = copy.deepcopy(config), config.train.validation_batches
    config.train.steps_per_draw = math.ceil(count / math.ceil(len(lists) / config.train.lists_per_batch))
    config.train.shuffle_lists = 0
    return list(itertools.islice(batches(lists, cut_pairs, config, 0), count))


def _shuffled(lists: int, pairs: int, rng: np.random.Generator) -> list[tuple[int, int]]:
    """Every (list, pair) of a group. Lists take turns in a new order each round; their pairs are random."""
    return [(layer, row) for row in range(pairs) for layer in rng.permutation(lists).tolist()]


def _groups(config: ConfigDict) -> int:
    """The most lists, up to `lists_per_batch`, that can share a batch equally."""
    size = config.train.batch_size
    return max(n for n in range(1, config.train.lists_per_batch + 1) if size % n == 0)


def _gather(pairs: list[tuple[Batch, int]]) -> Batch:
    cuts, rows = zip(*pairs)
    return jax.tree.map(lambda *arrays: np.stack([array[row] for array, row in zip(arrays, rows)]), *cuts)
