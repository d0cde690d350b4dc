"""Tests the checks of a frame."""

import numpy as np
import pytest

import listdec_jax as ld


def test_a_frame_checks_its_planes():
    with pytest.raises(ld.InputError, match="4:2:0"):
        ld.Frame(*np.zeros((3, 4, 4), np.uint8))
    with pytest.raises(ld.InputError, match="uint8"):
        ld.Frame(np.zeros((4, 4)), *np.zeros((2, 2, 2)))
