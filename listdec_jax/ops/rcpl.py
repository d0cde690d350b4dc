"""Computes the ranking-constrained penalty loss (RCPL)."""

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
    """Adds to a regression loss a penalty for not ranking a damaged window below the intact one.

    This is Zhang et al. 2024, Eq. 6.

    Args:
        regression: The (N,) losses of the candidates' scores against their labels: the paper's F1.
        candidate_score: The (N,) predicted scores of the candidates' windows.
        intact_score: The (N,) predicted scores of the same windows in the intact frames.
        same_as_intact: (N,) booleans, true where a window is undamaged. Its loss is then F1 alone.
        weights: The weights of F1 and of the penalty F2. The paper has (alpha, 1 - alpha).
        margin: How far below the intact score the penalty ends: the paper's delta. The default is that of
            the authors' code, since the paper gives none.

    Returns:
        The (N,) losses.
    """
    regression_weight, penalty_weight = weights
    penalty = jax.nn.relu(candidate_score - intact_score + margin)
    return jnp.where(same_as_intact, regression, regression_weight * regression + penalty_weight * penalty)
