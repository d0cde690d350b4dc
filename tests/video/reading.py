"""Helps the tests of the readers."""

import numpy as np

import listdec_jax as ld


def read(path, **options):
    return list(ld.read_frames(path, **options))


def samples(frame):
    return [np.unique(plane).tolist() for plane in frame.planes]
