"""Labels each block lost or received, by the maximum a posteriori (MAP) estimate of Valenzise et al. 2012.

`likelihoods` weighs each block's own evidence, `interactions` gives the prior that neighbours share their
fate, and `map_labels` finds the labels that suit both best.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from listdec_jax.monitor.features import Observation

# k in the paper's Eq. 22. Slices run along rows, so horizontal neighbours are tied more strongly.
_HORIZONTAL_COUPLING = 1.0
_VERTICAL_COUPLING = 0.4

_CAPACITY_PER_NAT = 1000  # SciPy's maximum flow takes integer capacities


class Decays(NamedTuple):
    """Holds the rates of the exponential likelihoods in Valenzise et al. 2012, Eq. 15 and 16."""

    alpha1: float  # of x^A in lost blocks
    alpha0: float  # of x^A in received blocks
    beta1: float  # of x^B in lost blocks
    beta0: float  # of x^B in received blocks


# The paper's rates for each kind of concealment, as the JM decoder does it.
TABLE_III = {
    "temporal": Decays(alpha1=11, alpha0=7, beta1=0.2, beta0=0.3),
    "spatial": Decays(alpha1=0.02, alpha0=0.01, beta1=0.01, beta0=0.05),
}


class PaperFeatures(NamedTuple):
    """Holds the paper's two (rows, columns) features for one kind of concealment."""

    concealment: str  # "temporal" or "spatial"
    residual: np.ndarray  # x^A, which is small where a block looks concealed
    complexity: np.ndarray | None  # x^B, which is large where concealment would work badly


def paper_features(observation: Observation) -> PaperFeatures:
    """Chooses the features for the kind of concealment that a decoder would use in this frame.

    x^B describes the undamaged frame, so it comes from the frame before. It is None where that cannot stand
    in for this one.
    """
    if observation.intra:
        complexity = None if observation.first else observation.previous.spatial
        return PaperFeatures("spatial", observation.current.spatial, complexity)
    complexity = observation.previous.motion_variance if observation.steady_motion else None
    return PaperFeatures("temporal", observation.current.temporal, complexity)


def likelihoods(observation: Observation, decays: dict[str, Decays]) -> tuple[np.ndarray, np.ndarray]:
    """Evaluates Valenzise et al. 2012, Eq. 13, for each block.

    Returns the log-likelihood ratio of lost to received (lambda in Eq. 12), and the density p(x | lost).
    Both are (rows, columns).
    """
    concealment, residual, complexity = paper_features(observation)
    rates = decays[concealment]
    log_lost = np.log(rates.alpha1) - rates.alpha1 * residual
    log_received = np.log(rates.alpha0) - rates.alpha0 * residual
    if complexity is not None:
        log_lost = log_lost + np.log(rates.beta1) - rates.beta1 * complexity
        log_received = log_received + np.log(rates.beta0) - rates.beta0 * complexity
    return log_lost - log_received, np.exp(log_lost)


def interactions(density: np.ndarray, smoothing: float) -> tuple[np.ndarray, np.ndarray]:
    """Gives the cost of labelling two neighbours differently (Valenzise et al. 2012, Eq. 22).

    `density` is p(x | lost), and `smoothing` is added to its differences; the paper has none. Returns
    (rows, columns - 1) costs between horizontal neighbours, and (rows - 1, columns) between vertical ones.
    """
    horizontal = np.abs(np.diff(density, axis=1)) + smoothing
    vertical = np.abs(np.diff(density, axis=0)) + smoothing
    return _HORIZONTAL_COUPLING * horizontal, _VERTICAL_COUPLING * vertical


def map_labels(log_ratios: np.ndarray, horizontal: np.ndarray, vertical: np.ndarray) -> np.ndarray:
    """Finds the (rows, columns) labels, true for lost, that maximise Valenzise et al. 2012, Eq. 12.

    The lost blocks are those on the source's side of a minimum cut (Greig et al. 1989).
    """
    if log_ratios.max() <= 0:
        return np.zeros(log_ratios.shape, bool)
    # A ratio beyond the sum of its block's four interactions decides alone. Clipping it there changes no
    # label, and keeps the capacities within 32 bits.
    decisive = 1 + 2 * horizontal.max(initial=0) + 2 * vertical.max(initial=0)
    log_ratios = np.clip(log_ratios.astype(float), -decisive, decisive)

    blocks = np.arange(log_ratios.size).reshape(log_ratios.shape)
    source = blocks.size
    sink = blocks.size + 1
    edges = [
        (np.full_like(blocks, source), blocks, log_ratios),
        (blocks, np.full_like(blocks, sink), -log_ratios),
        (blocks[:, :-1], blocks[:, 1:], horizontal),
        (blocks[:, 1:], blocks[:, :-1], horizontal),
        (blocks[:-1], blocks[1:], vertical),
        (blocks[1:], blocks[:-1], vertical),
    ]
    graph = _flow_graph(edges, node_count=sink + 1)
    spare_capacity = graph - csgraph.maximum_flow(graph, source, sink).flow
    reached = csgraph.breadth_first_order(spare_capacity > 0, source, return_predecessors=False)
    return np.isin(blocks, reached)


def _flow_graph(edges: list[tuple[np.ndarray, np.ndarray, np.ndarray]], node_count: int) -> sparse.csr_array:
    """Builds the matrix of capacities from arrays of (start, end, weight). Negative weights count as 0."""
    starts, ends, weights = (np.concatenate([array.ravel() for array in arrays]) for arrays in zip(*edges))
    capacities = np.rint(np.maximum(weights, 0) * _CAPACITY_PER_NAT).astype(np.int32)
    places = (starts.astype(np.int32), ends.astype(np.int32))
    return sparse.csr_array((capacities, places), shape=(node_count, node_count))
