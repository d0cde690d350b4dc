"""Makes up observations, for checking the paper's equations by hand."""

import numpy as np

from listdec_jax.monitor.features import Features, Observation


def inter_observation(temporal, motion_variance, steady_motion=True):
    """Describes an inter frame that has only the two features of temporal concealment."""
    features = Features(
        np.array(temporal), np.array(motion_variance), spatial=None, vectors=None, for_network=None
    )
    return Observation(features, features, first=False, residual_peak=0.0, steady_motion=steady_motion)
