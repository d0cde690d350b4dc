"""Adam and its schedule."""

import optax
from ml_collections import ConfigDict


def make_optimiser(train: ConfigDict) -> optax.GradientTransformation:
    """Weight decay is added to the gradient, as PyTorch's Adam does."""
    peak = train.learning_rate
    rate = cosine_schedule(peak, train.steps) if train.schedule == "cosine" else peak
    clip = optax.clip_by_global_norm(train.clip_norm) if train.clip_norm else optax.identity()
    return optax.chain(clip, optax.add_decayed_weights(train.weight_decay), optax.adam(rate))


def cosine_schedule(peak: float, steps: int) -> optax.Schedule:
    return optax.warmup_cosine_decay_schedule(peak / 100, peak, steps // 30, steps)
