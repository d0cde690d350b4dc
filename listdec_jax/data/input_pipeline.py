"""Makes each host's training batches from candidate lists, through Grain.

Decoding a list costs far more than cutting a window from it, and memory may not keep them all. So batches are
made in *draws*. A draw takes `shuffle_lists` lists, cuts enough pairs from them for `steps_per_draw` steps,
and shuffles those pairs. Other threads prepare each draw while the one before it is used.

The lists of a draw are dealt into `lists_per_batch` *groups*, and each batch takes an equal share of its
pairs from every group. The groups are dealt to the hosts, and a host reads only the lists of its own.

A batch depends only on the seed and its step, so resuming needs no saved iterator.
"""

import copy
import functools
import itertools
import math
import threading
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import jax
import joblib
import numpy as np
from ml_collections import ConfigDict

from listdec_jax.data.lists import CandidateList, KeptLists, Lists
from listdec_jax.data.pairs import Batch
from listdec_jax.errors import InputError
from listdec_jax.output.progress import muted

# Imported beside an older JAX, as on Colab, Grain warns of a profiler that we never start.
with muted("absl", "Grain multiprocess worker"):
    import grain

# Cuts the given number of pairs out of one list.
PairCutter = Callable[[CandidateList, np.random.Generator, int], Batch]

_MOST_THREADS = 16
_THREADS_PER_CORE = 2
_CUTS_AHEAD_PER_THREAD = 4  # so that one slow list does not leave the other threads idle


def batches(
    lists: Lists | KeptLists, cut_pairs: PairCutter, config: ConfigDict, first_step: int
) -> Iterator[Batch]:
    """Returns this host's part of each batch from `first_step` on, without end.

    The work begins at once, and ends when the stream is dropped.
    """
    steps_per_draw = config.train.steps_per_draw
    groups = _group_count(config)
    share = config.train.batch_size // groups  # the pairs that one group gives to one batch
    pairs_per_group = share * steps_per_draw
    lists_per_group = min(max(config.train.shuffle_lists // groups, 1), pairs_per_group)
    pairs_per_list = math.ceil(pairs_per_group / lists_per_group)

    hosts = jax.process_count()
    local_groups = groups // hosts
    first_draw, steps_done = divmod(first_step, steps_per_draw)
    first_local_list = first_draw * groups * lists_per_group + jax.process_index()

    # A *cut* holds the pairs of one list. All hosts describe the same endless sequence of cuts.
    cuts = grain.MapDataset.source(lists).seed(config.seed).shuffle().repeat()
    cuts = cuts.random_map(lambda candidate_list, rng: cut_pairs(candidate_list, rng, pairs_per_list))
    local_cuts = cuts[first_local_list::hosts].to_iter_dataset(_read_options())

    dropped = threading.Event()
    wanted_cuts = itertools.takewhile(lambda _: not dropped.is_set(), local_cuts)
    dealer = ThreadPoolExecutor(1, "dealer")

    def begin_draw(number: int, used: Batch) -> Future[Batch]:
        rng = np.random.default_rng([config.seed, number])
        shape = steps_per_draw, share
        return dealer.submit(_dealt, wanted_cuts, local_groups, lists_per_group, shape, rng, used)

    def steps(coming: Future[Batch], skipped: int) -> Iterator[Batch]:
        draw: Batch = {}
        for next_number in itertools.count(first_draw + 1):
            used, draw = draw, coming.result()
            coming = begin_draw(next_number, used)
            for step in range(skipped, steps_per_draw):
                # A copy, since a later draw will overwrite this one.
                yield jax.tree.map(functools.partial(np.take, indices=step, axis=0), draw)
            skipped = 0

    stream = steps(begin_draw(first_draw, used={}), steps_done)
    weakref.finalize(stream, dropped.set)
    return stream


def validation_batches(lists: Lists, cut_pairs: PairCutter, config: ConfigDict) -> list[Batch]:
    """Returns the same few batches at every checkpoint, cut from as many different lists as they can be."""
    count = config.train.validation_batches
    draws_to_see_all = math.ceil(len(lists) / config.train.lists_per_batch)
    config = copy.deepcopy(config)
    config.train.steps_per_draw = math.ceil(count / draws_to_see_all)
    config.train.shuffle_lists = 0  # which gives one list to a group
    return list(itertools.islice(batches(lists, cut_pairs, config, first_step=0), count))


def check_batch(config: ConfigDict, devices: int | None = None) -> None:
    """Raises an `InputError` unless a batch divides evenly among devices, micro-batches and hosts."""
    train = config.train
    devices = devices or jax.device_count()
    if train.batch_size % (devices * train.accumulate):
        parts = f"{devices} devices"
        if train.accumulate > 1:
            parts += f" x {train.accumulate} micro-batches"
        raise InputError(f"train.batch_size {train.batch_size} cannot be divided among {parts}")
    groups = _group_count(config)
    hosts = jax.process_count()
    if groups % hosts:
        raise InputError(f"the {groups} lists of a batch cannot be divided among {hosts} hosts")


def _group_count(config: ConfigDict) -> int:
    """Returns the most groups, up to `lists_per_batch`, that can share a batch equally."""
    size = config.train.batch_size
    return max(n for n in range(1, config.train.lists_per_batch + 1) if size % n == 0)


def _read_options() -> grain.ReadOptions:
    threads = min(_MOST_THREADS, _THREADS_PER_CORE * joblib.cpu_count())
    return grain.ReadOptions(num_threads=threads, prefetch_buffer_size=_CUTS_AHEAD_PER_THREAD * threads)


def _dealt(
    cuts: Iterator[Batch],
    groups: int,
    lists_per_group: int,
    shape: tuple[int, int],
    rng: np.random.Generator,
    used: Batch,
) -> Batch:
    """Deals the next cuts into the batches of one draw, as arrays of (steps, pairs of this host, ...).

    `shape` is the number of steps, and the pairs that one group gives to each. The cuts of a group take
    turns, in a new order each round. Their rows need no shuffling, because each was cut at random.
    A `used` draw, if there is one, is overwritten, which is much faster than filling new memory.
    """
    steps, share = shape
    rounds = math.ceil(steps * share / lists_per_group)
    turns = rng.permuted(np.tile(np.arange(lists_per_group), (rounds, 1)), axis=1).ravel()[: steps * share]
    draw = used
    for number, cut in enumerate(itertools.islice(cuts, groups * lists_per_group)):
        draw = draw or jax.tree.map(lambda a: np.empty((steps, groups * share, *a.shape[1:]), a.dtype), cut)
        turn, group = divmod(number, groups)
        step, place = divmod(np.flatnonzero(turns == turn), share)
        for dealt, pairs in zip(jax.tree.leaves(draw), jax.tree.leaves(cut)):
            dealt[step, group * share + place] = pairs[: len(step)]
    return draw
