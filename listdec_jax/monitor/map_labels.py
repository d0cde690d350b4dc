"""The MAP estimate of which macroblocks were lost."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from listdec_jax.monitor.features import Observation

HORIZONTAL, VERTICAL = 1.0, 0.4  # k of Eq. 22: slices run along rows
_RESOLUTION = 1000  # SciPy's maximum flow takes integer capacities


class Decays(NamedTuple):
    """Of the exponentials in Eq. 15 and 16, for lost (1) and received (0) macroblocks."""

    alpha1: float
    alpha0: float
    beta1: float
    beta0: float


TABLE_III = {"temporal": Decays(11, 7, 0.2, 0.3), "spatial": Decays(0.02, 0.01, 0.01, 0.05)}


def paper_features(seen: Observation) -> tuple[str, np.ndarray, np.ndarray | None]:
    """The kind of concealment, x^A, and x^B where the frame before can stand in for this one."""
    if seen.intra:
        return "spatial", seen.now.spatial, None if seen.first else seen.before.spatial
    return "temporal", seen.now.temporal, seen.before.motion_variance if seen.steady_motion else None


def likelihoods(seen: Observation, decays: dict[str, Decays]) -> tuple[np.ndarray, np.ndarray]:
    """lambda of Eq. 12, and p(x | lost) for Eq. 22."""
    kind, compatible, ineffective = paper_features(seen)
    rates = decays[kind]
    lost, received = (np.log(alpha) - alpha * compatible for alpha in (rates.alpha1, rates.alpha0))
    if ineffective is not None:
        lost = lost + np.log(rates.beta1) - rates.beta1 * ineffective
        received = received + np.log(rates.beta0) - rates.beta0 * ineffective
    return lost - received, np.exp(lost)


def interactions(density: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """Eq. 22 between horizontal and between vertical neighbours, plus a constant of ours."""
    across, down = (np.abs(np.diff(density, axis=axis)) + floor for axis in (1, 0))
    return HORIZONTAL * across, VERTICAL * down


def map_labels(ratios: np.ndarray, across: np.ndarray, down: np.ndarray) -> np.ndarray:
    """The labels that maximise Eq. 12, as the source's side of a minimum cut (Greig et al. 1989)."""
    if ratios.max() <= 0:
        return np.zeros(ratios.shape, bool)
    nodes, source, sink = np.arange(ratios.size).reshape(ratios.shape), ratios.size, ratios.size + 1
    # Beyond the sum of its edges a block's ratio decides alone, so clipping it changes no label.
    ratios = np.clip(ratios, *np.array([-1, 1]) * (1 + 2 * across.max(initial=0) + 2 * down.max(initial=0)))
    edges = [(np.full_like(nodes, source), nodes, ratios), (nodes, np.full_like(nodes, sink), -ratios)]
    for a, b, weights in ((nodes[:, :-1], nodes[:, 1:], across), (nodes[:-1], nodes[1:], down)):
        edges += [(a, b, weights), (b, a, weights)]
    starts, ends, weights = (np.concatenate([part.ravel() for part in parts]) for parts in zip(*edges))
    capacities = np.rint(np.maximum(weights, 0) * _RESOLUTION).astype(np.int32)
    graph = sparse.csr_array(
        (capacities, (starts.astype(np.int32), ends.astype(np.int32))), (sink + 1, sink + 1)
    )
    spare = graph - csgraph.maximum_flow(graph, source, sink).flow
    return np.isin(nodes, csgraph.breadth_first_order(spare > 0, source, return_predecessors=False))
