"""Fitting a preset to one decoder's concealment."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.scipy import special

from listdec_jax.errors import InputError
from listdec_jax.models.base import Params
from listdec_jax.monitor.cases import Truth
from listdec_jax.monitor.features import Observation
from listdec_jax.monitor.labelling import TABLE_III, Decays, likelihoods, paper_features
from listdec_jax.monitor.presets import Preset
from listdec_jax.monitor.terms import TermNet, along_motion, net_inputs
from listdec_jax.progress import progress

Case = list[tuple[Observation, Truth]]

_BATCH = 16
_JITTER = 0.05
_SEVERITY = 30.0  # a loss with this MSE counts twice as much as an invisible one


def fit(cases: list[Case], steps: int, seed: int = 0) -> Preset:
    frames = [frame for case in cases for frame in case]
    if not any(truth.lost.any() for _, truth in frames):
        raise InputError("the cases hold no lost macroblock to learn from")
    decays = {kind: fit_decays(frames, kind) for kind in TABLE_III}
    rows = [
        (
            net_inputs(seen, likelihoods(seen, decays)[0]),
            truth.lost,
            truth.distortion,
            along_motion(before.distortion * (not seen.first), seen.now.vectors),
        )
        for case in cases
        for (seen, truth), (_, before) in zip(case, [case[0], *case])
    ]
    chances = np.array([3.0 if seen.intra and not seen.first else 1.0 for seen, _ in frames])  # they are few
    return Preset(decays, _fit_net(tuple(map(np.stack, zip(*rows))), chances, steps, seed))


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


def _loss(
    params: Params, inputs: jax.Array, lost: jax.Array, distortion: jax.Array, inherited: jax.Array
) -> jax.Array:
    """Cross-entropy for the map; for Eq. 4 a Poisson deviance, which fits the mean at any scale."""
    terms = TermNet().apply({"params": params}, inputs)
    weights = 1 + lost * jnp.sqrt(jnp.maximum(distortion - inherited, 0) / _SEVERITY)
    labelling = (weights * optax.sigmoid_binary_cross_entropy(terms.ratios, lost)).mean()
    # Weighting by the net's own belief, not the truth, keeps a false alarm's estimate small.
    belief = jax.lax.stop_gradient(jax.nn.sigmoid(2 * terms.ratios))
    estimate = belief * terms.initial + terms.carried * inherited + 1
    return labelling + 0.005 * special.kl_div(distortion + 1, estimate).mean()


def _fit_net(data: tuple[np.ndarray, ...], chances: np.ndarray, steps: int, seed: int) -> Params:
    schedule = optax.warmup_cosine_decay_schedule(0, 5e-3, steps // 20, steps)
    optimiser = optax.chain(optax.clip_by_global_norm(0.5), optax.adamw(schedule, weight_decay=0.05))

    @jax.jit
    def step(
        params: Params, state: optax.OptState, batch: tuple[np.ndarray, ...]
    ) -> tuple[Params, optax.OptState]:
        updates, state = optimiser.update(jax.grad(_loss)(params, *batch), state, params)
        return optax.apply_updates(params, updates), state  # type: ignore[return-value]

    rng, params = np.random.default_rng(seed), TermNet().init(jax.random.key(seed), data[0][0])["params"]
    state = optimiser.init(params)
    for _ in progress(range(steps), "fitting", "step"):
        chosen = rng.choice(len(data[0]), _BATCH, p=chances / chances.sum())
        inputs, *targets = (array[chosen] for array in data)
        # An offset for each frame's inputs keeps the net from recognising the few clips it has.
        inputs += rng.normal(0, _JITTER, (_BATCH, 1, 1, inputs.shape[-1]))
        params, state = step(params, state, (inputs, *targets))
    return jax.device_get(params)
