"""The optimiser and its schedule."""

import optax
from ml_collections import ConfigDict


def make_optimiser(train: ConfigDict) -> optax.GradientTransformation:
    """Makes Adam or Muon. Adam adds its weight decay to the gradient, as in PyTorch."""
    peak = train.learning_rate
    rate = cosine_schedule(peak, train.steps) if train.schedule == "cosine" else peak
    clip = optax.clip_by_global_norm(train.clip_norm) if train.clip_norm else optax.identity()
    if train.optimiser == "muon":  # scaled so that Adam's rates suit it; its decay is AdamW's
        return optax.chain(
            clip, optax.contrib.muon(rate, weight_decay=train.weight_decay, consistent_rms=0.2)
        )
    return optax.chain(clip, optax.add_decayed_weights(train.weight_decay), optax.adam(rate))


def cosine_schedule(peak: float, steps: int) -> optax.Schedule:
    """Rises from a hundredth of `peak` in the first thirtieth of the steps, then falls to 0."""
    return optax.warmup_cosine_decay_schedule(
        init_value=peak / 100, peak_value=peak, warmup_steps=steps // 30, decay_steps=steps
    )
