"""The CNN's first layer: a 7x7 convolution under global max and min pooling."""

import flax.linen as nn
import jax
import jax.numpy as jnp

SIZE = 7


class PooledConv(nn.Module):
    """(N, C, H, W) to (N, 2 * filters): each filter's largest response, then each one's smallest."""

    filters: int

    @nn.compact
    def __call__(self, x: jax.Array, training: bool) -> jax.Array:
        initial = nn.initializers.variance_scaling(1 / 3, "fan_in", "uniform", in_axis=(1, 2, 3), out_axis=0)
        kernel = self.param("kernel", initial, (self.filters, x.shape[1], SIZE, SIZE))
        bias = self.param("bias", nn.initializers.zeros, (self.filters,))
        on_a_cpu = by_winners if training else by_product
        return jax.lax.platform_dependent(x, kernel, cpu=on_a_cpu, default=by_convolution) + jnp.tile(bias, 2)


def by_convolution(x: jax.Array, kernel: jax.Array) -> jax.Array:
    responses = jax.lax.conv(x, kernel, (1, 1), "VALID")
    return jnp.concatenate([responses.max((2, 3)), responses.min((2, 3))], -1)


def by_product(x: jax.Array, kernel: jax.Array) -> jax.Array:
    """The same values; on a CPU, XLA's matrix product is far faster than its convolution."""

    def pooled(patch: jax.Array) -> jax.Array:
        responses = _responses(patch, kernel)
        return jnp.concatenate([responses.max(1), responses.min(1)])

    return jax.lax.map(pooled, x)


def by_winners(x: jax.Array, kernel: jax.Array) -> jax.Array:
    """The same values and gradients, with a cheap backward pass: only the winning windows take part."""
    fixed = jax.lax.stop_gradient(kernel)
    columns = x.shape[3] - SIZE + 1

    def winning_windows(patch: jax.Array) -> jax.Array:
        responses = _responses(patch, fixed)
        places = jnp.arange(responses.shape[1], dtype=jnp.float32)
        # Two plain reductions vectorise; argmax does not.
        extremes = responses.max(1, keepdims=True), responses.min(1, keepdims=True)
        winners = jnp.concatenate([jnp.where(responses == e, places, 0).max(1) for e in extremes]).astype(int)
        size = (len(patch), SIZE, SIZE)
        return jax.vmap(lambda at: jax.lax.dynamic_slice(patch, (0, at // columns, at % columns), size))(
            winners
        )

    return (jax.lax.map(winning_windows, x) * jnp.tile(kernel, (2, 1, 1, 1))).sum((2, 3, 4))


def _responses(patch: jax.Array, kernel: jax.Array) -> jax.Array:
    """(C, H, W) to (filters, positions)."""
    rows, columns = patch.shape[1] - SIZE + 1, patch.shape[2] - SIZE + 1
    across = jnp.stack([patch[:, :, j : j + columns] for j in range(SIZE)], 1).reshape(len(patch) * SIZE, -1)
    shifted = jnp.concatenate([across[:, i * columns : (i + rows) * columns] for i in range(SIZE)])
    return kernel.transpose(0, 2, 1, 3).reshape(len(kernel), -1) @ shifted
