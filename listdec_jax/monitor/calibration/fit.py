"""Fitting a preset to one decoder's concealment."""

import collections
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.scipy import special

from listdec_jax.errors import InputError
from listdec_jax.models.base import Params
from listdec_jax.monitor.calibration.cases import Case
from listdec_jax.monitor.estimator import Preset
from listdec_jax.monitor.features import REFERENCES
from listdec_jax.monitor.map_labels import TABLE_III, Decays, likelihoods, paper_features
from listdec_jax.monitor.network import TermNet, net_inputs
from listdec_jax.progress import progress

_LENGTH = 9  # frames through which an estimate is followed
_SINGLE_SHARE = 0.7  # of the steps
_BLOCKS = 8_000  # in a batch, roughly
_WEIGHT = 0.004  # of the distortion's loss against the map's
_RATE = 1e-2
_JITTER = 0.05
_SEVERITY = 30.0  # a loss with this MSE counts twice as much as an invisible one


class _Stretch(NamedTuple):
    """Consecutive frames of a case: (frames, rows, columns, ...)."""

    inputs: np.ndarray
    vectors: np.ndarray
    lost: np.ndarray
    distortion: np.ndarray  # starts REFERENCES frames earlier


def fit(cases: list[Case], steps: int, seed: int = 0) -> Preset:
    frames = [frame for case in cases for frame in case]
    if not any(truth.lost.any() for _, truth in frames):
        raise InputError("the cases hold no lost macroblock to learn from")
    decays = {kind: fit_decays(frames, kind) for kind in TABLE_III}
    # Single frames are the more varied, and teach the map quickly. Stretches then teach what lingers.
    single, followed = (
        _batches(cases, length, decays, np.random.default_rng(seed)) for length in (1, _LENGTH)
    )
    batches = itertools.chain(itertools.islice(single, round(_SINGLE_SHARE * steps)), followed)
    return Preset(decays, _fit_net(batches, steps, seed))


def fit_decays(frames: Case, kind: str) -> Decays:
    """An exponential's most likely rate is one over the mean. Without examples, Table III's stays."""
    features: list[tuple[tuple, np.ndarray]] = [
        (found[1:], truth.lost) for seen, truth in frames if (found := paper_features(seen))[0] == kind
    ]
    rates: list[float] = []
    for which, state in ((0, True), (0, False), (1, True), (1, False)):
        values = np.concatenate(
            [[], *(x[which][lost == state] for x, lost in features if x[which] is not None)]
        )
        rates.append(1 / max(values.mean(), 1e-3) if len(values) else TABLE_III[kind][len(rates)])
    return Decays(*rates)


def _batches(
    cases: list[Case], length: int, decays: dict[str, Decays], rng: np.random.Generator
) -> Iterator[_Stretch]:
    """Without end. The stretches of a batch have one shape."""
    by_shape = collections.defaultdict(list)
    for case in cases:
        by_shape[min(len(case), length), *case[0][1].lost.shape].append(case)
    shapes, shares = list(by_shape), [len(group) / len(cases) for group in by_shape.values()]
    while True:
        shape = shapes[rng.choice(len(shapes), p=shares)]
        chosen = rng.integers(len(by_shape[shape]), size=max(round(_BLOCKS / np.prod(shape)), 1))
        stretches = [_stretch(by_shape[shape][index], shape[0], decays, rng) for index in chosen]
        yield _Stretch(*map(np.stack, zip(*stretches)))


def _stretch(case: Case, length: int, decays: dict[str, Decays], rng: np.random.Generator) -> _Stretch:
    hit = [number for number, (_, truth) in enumerate(case) if truth.lost.any()]
    within = rng.choice(hit) if hit and rng.random() < 0.5 else rng.integers(len(case))
    start = int(np.clip(within - rng.integers(length), 0, len(case) - length))
    observations, truths = zip(*case[start : start + length])
    inputs = np.stack([net_inputs(seen, likelihoods(seen, decays)[0]) for seen in observations])
    # An offset to the inputs keeps the net from recognising the few clips it has.
    inputs += _JITTER * rng.standard_normal(inputs.shape[-1:], np.float32)
    distortion = [case[max(i, 0)][1].distortion * (i >= 0) for i in range(start - REFERENCES, start + length)]
    vectors, lost = [seen.now.vectors for seen in observations], [truth.lost for truth in truths]
    return _Stretch(inputs, *map(np.stack, (vectors, lost, distortion)))


def _loss(params: Params, stretch: _Stretch) -> jax.Array:
    """Cross-entropy for the map; for Eq. 4 a Poisson deviance, which fits the mean at any scale."""
    net, truth = TermNet().bind({"params": params}), stretch.distortion[REFERENCES:]
    ratios, features = net.look(stretch.inputs)

    def advance(history: jax.Array, frame: Any) -> tuple[jax.Array, jax.Array]:
        seen, belief, vectors = frame
        now = TermNet().apply({"params": params}, seen, belief, history, vectors, method="distortion")
        return jnp.dstack([now, history[..., :-1]]), now

    # Following the net's own belief and estimates, not the truth, teaches it to live with its mistakes.
    beliefs = jax.lax.stop_gradient(jax.nn.sigmoid(2 * ratios))
    earlier = jnp.moveaxis(stretch.distortion[:REFERENCES][::-1], 0, -1)
    _, estimate = jax.lax.scan(advance, earlier, (features, beliefs, stretch.vectors))

    added = jnp.maximum(truth - stretch.distortion[REFERENCES - 1 : -1], 0)
    weights = 1 + stretch.lost * jnp.sqrt(added / _SEVERITY)
    labelling = (weights * optax.sigmoid_binary_cross_entropy(ratios, stretch.lost)).mean()
    of_blocks = special.kl_div(truth + 1, estimate + 1).mean()
    of_frames = special.kl_div(truth.mean((1, 2)) + 1, estimate.mean((1, 2)) + 1).mean()
    # Unscaled, the few worst frames would drown the map's gradient.
    return labelling + _WEIGHT * (of_blocks + 2 * of_frames) / jnp.sqrt(truth.mean() + _SEVERITY)


def _fit_net(batches: Iterator[_Stretch], steps: int, seed: int) -> Params:
    schedule = optax.warmup_cosine_decay_schedule(0, _RATE, steps // 20, steps)
    muon = optax.contrib.muon(schedule, weight_decay=0.05, consistent_rms=0.2)
    optimiser = optax.chain(optax.clip_by_global_norm(0.5), muon)

    @jax.jit
    def gradient(params: Params, batch: _Stretch) -> Params:
        return jax.grad(lambda params: jax.vmap(_loss, (None, 0))(params, batch).mean())(params)

    @jax.jit
    def update(params: Params, state: optax.OptState, slope: Params) -> tuple[Params, optax.OptState]:
        updates, state = optimiser.update(slope, state, params)
        return optax.apply_updates(params, updates), state  # type: ignore[return-value]

    inputs, vectors, lost, _ = (array[0, 0] for array in next(batches))
    history = np.zeros((*lost.shape, REFERENCES), np.float32)
    params = jax.jit(TermNet().init)(jax.random.key(seed), inputs, history, vectors)["params"]
    state = optimiser.init(params)
    for _, batch in zip(progress(range(steps), "fitting", "step"), batches):
        params, state = update(params, state, gradient(params, batch))
    return jax.device_get(params)
