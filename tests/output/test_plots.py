"""Tests saving figures."""

import pytest
from matplotlib.figure import Figure

from listdec_jax.output.plots import rendered
from listdec_jax.storage import files


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("a.png", b"\x89PNG"),
        ("distortion_qp37.5", b"\x89PNG"),
        ("a", b"\x89PNG"),
        ("a.PDF", b"%PDF"),
        ("a.svg", b"<?xml"),
        ("a.jpg", b"\xff\xd8"),
    ],
)
def test_the_ending_gives_the_format(tmp_path, name, start):
    files.write(tmp_path / name, rendered(Figure((1, 1)), tmp_path / name))
    assert (tmp_path / name).read_bytes().startswith(start)
