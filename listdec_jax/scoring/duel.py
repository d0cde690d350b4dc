"""Comparing two frames where they differ.

The compact net settles gross cases at a glance. Close ones get more views, and the comparer.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from listdec_jax.compiled_code import identity_of
from listdec_jax.models.base import Params
from listdec_jax.models.compact import BLOCK, Compact, damage
from listdec_jax.models.comparer import Comparer, joined
from listdec_jax.ops.colour import Planes
from listdec_jax.scoring.views import View, Viewer
from listdec_jax.video.differences import PATCH, block_differences, in_coding_order
from listdec_jax.video.frame import Frame

GLANCE, STUDY = 8, 32  # views of a pair
_DECISIVE = 4.0  # an excess, in damaged blocks
# Over a wide area the comparer's bias adds up like evidence, so its say grows only as a logarithm.
_SAY = 0.3


class Duel:
    def __init__(
        self, comparer: tuple[Comparer, Params], compact: tuple[Compact, Params], precision: str
    ) -> None:
        self.window = comparer[0].window
        self._evidence = Viewer(
            comparer[0].apply, comparer[1], self.window, precision, identity_of(comparer[0], "evidence")
        )
        self._excess = Viewer(
            functools.partial(_excess, compact[0]),
            compact[1],
            self.window,
            precision,
            identity_of(compact[0], "excess"),
        )

    def blame(self, first: Frame, second: Frame, previous: Frame | None) -> np.ndarray:
        """By block, how much worse `first` is. The two differ, and their sides are multiples of a patch."""
        frames = (first, second, previous) if previous else (first, second)
        sizes = block_differences(first, second, BLOCK)
        seen: dict[View, np.ndarray] = {}
        blame = self._excess(frames, sample(sizes, GLANCE), GLANCE, seen)
        if abs(np.nansum(blame)) < _DECISIVE:
            patches = sample(sizes, STUDY)
            evidence = self._evidence(frames, patches, STUDY, {})
            strength = abs(np.nansum(evidence)) + 1e-9
            blame = (
                self._excess(frames, patches, STUDY, seen) + _SAY * np.arcsinh(strength) * evidence / strength
            )
        # Unseen blocks get a share by their difference, which scales the sum and never turns it.
        unseen = np.isnan(blame)
        return np.where(unseen, sizes * np.nansum(blame) / sizes[~unseen].sum(), blame)


def sample(sizes: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` patches: the first that differ, where the damage begins, then those that differ most."""
    step = PATCH // BLOCK
    of_patches = sizes.reshape(len(sizes) // step, step, -1, step).sum((1, 3))
    first, rest = np.split(in_coding_order(np.argwhere(of_patches)), [3 * count // 8])
    largest = np.argsort(-of_patches[tuple(rest.T)], kind="stable")
    return np.concatenate([first, rest[largest]])[:count]


def _excess(
    model: Compact, variables: Params, first: Planes, second: Planes, previous: Planes | None
) -> jax.Array:
    both, before = joined(first, second), previous and joined(previous, previous)
    return jnp.subtract(*jnp.split(damage(model.apply(variables, both, before)), 2))
