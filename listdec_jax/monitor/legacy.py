"""The net of the presets that release 0.1 fitted, with the interface of `TermNet`."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.monitor.network import along_motion, with_rows


class FirstTermNet(nn.Module):
    width: int = 32

    @nn.compact
    def look(self, inputs: jax.Array) -> tuple[jax.Array, jax.Array]:
        x = nn.relu(nn.Dense(self.width)(inputs))
        for _ in range(2):
            row, frame = x.mean(-2, keepdims=True), x.mean((-3, -2), keepdims=True)
            x = x + nn.relu(sum(nn.Dense(self.width)(part) for part in (with_rows(x), with_rows(row), frame)))
        out = nn.Dense(3)(x)
        return inputs[..., 0] + out[..., 0] - 4, out

    def distortion(
        self, out: jax.Array, lost: jax.Array, history: jax.Array, vectors: jax.Array
    ) -> jax.Array:
        initial, carried = jnp.exp(jnp.minimum(out[..., 1] + 3, 10)), nn.sigmoid(out[..., 2] + 2)
        return lost * initial + carried * along_motion(history[..., 0], vectors)
