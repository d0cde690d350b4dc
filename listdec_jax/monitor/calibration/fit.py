"""Fits a preset to one decoder's concealment: first the paper's decay rates, then the network."""

import collections
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from einops import rearrange
from jax.scipy import special

from listdec_jax.errors import InputError
from listdec_jax.models.base import Params
from listdec_jax.monitor.calibration.cases import Case
from listdec_jax.monitor.estimator import Preset
from listdec_jax.monitor.features import REFERENCE_FRAMES
from listdec_jax.monitor.map_labels import TABLE_III, Decays, likelihoods, paper_features
from listdec_jax.monitor.network import MonitorNetwork, network_inputs
from listdec_jax.output.progress import progress

_LEAST_MEAN = 1e-3  # keeps a decay rate finite where a feature is always zero

# Batches of single frames are the more varied, and teach the labels quickly, so they come first. Longer
# excerpts then teach how distortion lingers.
_SINGLE_FRAME_SHARE = 0.7  # of the steps
_EXCERPT_LENGTH = 9  # frames
_BLOCKS_PER_BATCH = 8_000  # roughly
_AROUND_LOSS_SHARE = 0.5  # of the excerpts are made to hold a loss, since losses are rare
_INPUT_JITTER = 0.05  # a random offset to each input keeps the network from recognising the few clips it has

_SEVERE_MSE = 30.0  # a lost block with this much error counts twice as much as an invisible one
_DISTORTION_WEIGHT = 0.004  # of the distortion's loss against that of the labels
_FRAME_WEIGHT = 2  # of the error in a frame's mean distortion against that in its blocks
_LABEL_SHARPNESS = 2  # brings the probabilities nearer to the hard labels that the estimator uses

_PEAK_LEARNING_RATE = 1e-2
_WARMUP_DIVISOR = 20  # the first twentieth of the steps warm up
_WEIGHT_DECAY = 0.05
_UPDATE_RMS = 0.2  # scales Muon's updates to about the size of Adam's, so that one learning rate serves both
_GRADIENT_NORM_LIMIT = 0.5


class _Excerpt(NamedTuple):
    """Holds consecutive frames of a case. In a batch, each array has one more axis in front."""

    inputs: np.ndarray  # (frames, rows, columns, K)
    vectors: np.ndarray  # (frames, rows, columns, 2)
    lost: np.ndarray  # (frames, rows, columns)
    distortion: np.ndarray  # (REFERENCE_FRAMES + frames, rows, columns): it starts that many frames earlier


def fit(cases: list[Case], steps: int, seed: int = 0) -> Preset:
    """Fits a preset to cases, with this many steps of the optimiser."""
    frames = [frame for case in cases for frame in case]
    if not any(truth.lost.any() for _, truth in frames):
        raise InputError("the cases hold no lost macroblock to learn from")
    decays = {concealment: fit_decays(frames, concealment) for concealment in TABLE_III}

    single_frames = _batches(cases, 1, decays, np.random.default_rng(seed))
    excerpts = _batches(cases, _EXCERPT_LENGTH, decays, np.random.default_rng(seed))
    single_frame_steps = round(_SINGLE_FRAME_SHARE * steps)
    batches = itertools.chain(itertools.islice(single_frames, single_frame_steps), excerpts)
    return Preset(decays, _fit_network(batches, steps, seed))


# The paper's likelihoods


def fit_decays(frames: Case, concealment: str) -> Decays:
    """Fits the rates of Valenzise et al. 2012, Eq. 15 and 16, to the frames with one kind of concealment.

    A rate for which the frames hold no example keeps its value from the paper's Table III.
    """
    residuals = []
    complexities = []
    for observation, truth in frames:
        features = paper_features(observation)
        if features.concealment != concealment:
            continue
        residuals.append((features.residual, truth.lost))
        if features.complexity is not None:
            complexities.append((features.complexity, truth.lost))

    paper = TABLE_III[concealment]
    return Decays(
        alpha1=_exponential_rate([values[lost] for values, lost in residuals], paper.alpha1),
        alpha0=_exponential_rate([values[~lost] for values, lost in residuals], paper.alpha0),
        beta1=_exponential_rate([values[lost] for values, lost in complexities], paper.beta1),
        beta0=_exponential_rate([values[~lost] for values, lost in complexities], paper.beta0),
    )


def _exponential_rate(samples: list[np.ndarray], default: float) -> float:
    """Gives the most likely rate of an exponential distribution, which is one over the samples' mean."""
    if not any(map(len, samples)):
        return default
    return 1 / max(float(np.concatenate(samples, dtype=float).mean()), _LEAST_MEAN)


# The network


def _fit_network(batches: Iterator[_Excerpt], steps: int, seed: int) -> Params:
    """Trains a new network with the Muon optimiser, and returns its parameters."""
    schedule = optax.warmup_cosine_decay_schedule(
        init_value=0, peak_value=_PEAK_LEARNING_RATE, warmup_steps=steps // _WARMUP_DIVISOR, decay_steps=steps
    )
    optimiser = optax.chain(
        optax.clip_by_global_norm(_GRADIENT_NORM_LIMIT),
        optax.contrib.muon(schedule, weight_decay=_WEIGHT_DECAY, consistent_rms=_UPDATE_RMS),
    )

    def batch_loss(params: Params, batch: _Excerpt) -> jax.Array:
        return jax.vmap(_loss, in_axes=(None, 0))(params, batch).mean()

    # The gradient is compiled for each shape of batch. The update is kept apart, and so is compiled once.
    gradient_of = jax.jit(jax.grad(batch_loss))

    @jax.jit
    def update(params: Params, state: optax.OptState, gradient: Params) -> tuple[Params, optax.OptState]:
        updates, state = optimiser.update(gradient, state, params)
        return optax.apply_updates(params, updates), state  # type: ignore[return-value]

    params = _initial_params(next(batches), seed)
    state = optimiser.init(params)
    for _ in progress(range(steps), "fitting", "step"):
        params, state = update(params, state, gradient_of(params, next(batches)))
    return jax.device_get(params)


def _initial_params(batch: _Excerpt, seed: int) -> Params:
    """Initialises the network, with the shapes of one frame of a batch."""
    inputs, vectors, lost, _ = (array[0, 0] for array in batch)
    history = np.zeros((*lost.shape, REFERENCE_FRAMES), np.float32)
    return jax.jit(MonitorNetwork().init)(jax.random.key(seed), inputs, history, vectors)["params"]


def _loss(params: Params, excerpt: _Excerpt) -> jax.Array:
    """Adds a cross-entropy for the labels and a Poisson deviance for the distortion, over one excerpt."""
    log_ratios, estimate = _run_network(params, excerpt)
    truth = excerpt.distortion[REFERENCE_FRAMES:]

    truth_a_frame_earlier = excerpt.distortion[REFERENCE_FRAMES - 1 : -1]
    added_error = jnp.maximum(truth - truth_a_frame_earlier, 0)
    weights = 1 + excerpt.lost * jnp.sqrt(added_error / _SEVERE_MSE)
    label_loss = (weights * optax.sigmoid_binary_cross_entropy(log_ratios, excerpt.lost)).mean()

    # This deviance fits the mean at any scale. Adding 1 keeps it finite where there is no distortion.
    block_loss = special.kl_div(truth + 1, estimate + 1).mean()
    frame_loss = special.kl_div(truth.mean((1, 2)) + 1, estimate.mean((1, 2)) + 1).mean()
    distortion_loss = block_loss + _FRAME_WEIGHT * frame_loss
    # Unscaled, the few worst frames would drown the labels' gradient.
    scale = jnp.sqrt(truth.mean() + _SEVERE_MSE)
    return label_loss + _DISTORTION_WEIGHT * distortion_loss / scale


def _run_network(params: Params, excerpt: _Excerpt) -> tuple[jax.Array, jax.Array]:
    """Gives an excerpt's log-likelihood ratios and estimated distortion, both (frames, rows, columns).

    Only the distortion before the excerpt is the true one. From there the network follows its own labels and
    estimates, which teaches it to live with its mistakes.
    """
    network = MonitorNetwork()
    variables = {"params": params}

    def next_frame(history: Any, frame: tuple[Any, ...]) -> tuple[Any, jax.Array]:
        hidden, lost, vectors = frame
        distortion = network.apply(variables, hidden, lost, history, vectors, method="distortion")
        return jnp.dstack([distortion, history[..., :-1]]), distortion

    log_ratios, hidden = network.apply(variables, excerpt.inputs, method="detect")
    soft_labels = jax.lax.stop_gradient(jax.nn.sigmoid(_LABEL_SHARPNESS * log_ratios))
    nearest_first = excerpt.distortion[:REFERENCE_FRAMES][::-1]
    history = rearrange(nearest_first, "frame rows columns -> rows columns frame")
    _, estimate = jax.lax.scan(next_frame, history, (hidden, soft_labels, excerpt.vectors))
    return log_ratios, estimate


# The network's training data


def _batches(
    cases: list[Case], length: int, decays: dict[str, Decays], rng: np.random.Generator
) -> Iterator[_Excerpt]:
    """Yields batches of excerpts of up to `length` frames, without end. Those of a batch have one shape."""
    by_shape = collections.defaultdict(list)
    for case in cases:
        _, first_truth = case[0]
        shape = (min(len(case), length), *first_truth.lost.shape)
        by_shape[shape].append(case)
    shapes = list(by_shape)
    shares = [len(group) / len(cases) for group in by_shape.values()]

    while True:
        shape = shapes[rng.choice(len(shapes), p=shares)]
        group = by_shape[shape]
        batch_size = max(round(_BLOCKS_PER_BATCH / np.prod(shape)), 1)
        chosen = rng.integers(len(group), size=batch_size)
        excerpts = [_draw_excerpt(group[index], shape[0], decays, rng) for index in chosen]
        yield _Excerpt(*map(np.stack, zip(*excerpts)))


def _draw_excerpt(case: Case, length: int, decays: dict[str, Decays], rng: np.random.Generator) -> _Excerpt:
    """Cuts `length` consecutive frames out of a case, at a random place."""
    with_loss = [number for number, (_, truth) in enumerate(case) if truth.lost.any()]
    around_a_loss = bool(with_loss) and rng.random() < _AROUND_LOSS_SHARE
    included = rng.choice(with_loss) if around_a_loss else rng.integers(len(case))
    start = int(np.clip(included - rng.integers(length), 0, len(case) - length))
    observations, truths = zip(*case[start : start + length])

    frame_inputs = []
    for observation in observations:
        paper_ratios, _ = likelihoods(observation, decays)
        frame_inputs.append(network_inputs(observation, paper_ratios))
    inputs = np.stack(frame_inputs)
    inputs += _INPUT_JITTER * rng.standard_normal(inputs.shape[-1:], np.float32)

    first_reference = start - REFERENCE_FRAMES
    distortion = [truth.distortion for _, truth in case[max(first_reference, 0) : start + length]]
    before_the_case = [np.zeros_like(distortion[0])] * max(-first_reference, 0)
    return _Excerpt(
        inputs=inputs,
        vectors=np.stack([observation.current.vectors for observation in observations]),
        lost=np.stack([truth.lost for truth in truths]),
        distortion=np.stack(before_the_case + distortion),
    )
