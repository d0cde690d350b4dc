"""The ranking-constrained penalty loss."""

import jax
import jax.numpy as jnp


@jax.jit
def rcpl(
    regression: jax.Array,
    candidate_score: jax.Array,
    intact_score: jax.Array,
    same_as_intact: jax.Array,
    weights: tuple[float, float] = (0.5, 0.5),
    margin: float = 0.05,
) -> jax.Array:
    """Zhang et al. 2024, Eq. 6, on (N,) arrays. `regression` is F1; `weights` are (alpha, 1 - alpha)."""
    ranking = jax.nn.relu(candidate_score - intact_score + margin)
    return jnp.where(same_as_intact, regression, weights[0] * regression + weights[1] * ranking)
