"""Telling that a picture was predicted from a reference which the decoder did not have.

FFmpeg puts mid-grey in its place. The slice is still sound and the picture smooth, so neither validation
nor a net that judges blocks finds fault with it.
"""

import numpy as np

from listdec_jax.video.frame import Frame

_GREY_LUMA = (126, 128)  # a full-range 128 becomes 126


def lacks_reference(frame: Frame, previous: Frame | None) -> bool:
    return _grey_share(frame) - (_grey_share(previous) if previous else 0) > 0.5


def _grey_share(frame: Frame) -> float:
    y, u, v = frame.y[::8, ::8], frame.u[::4, ::4], frame.v[::4, ::4]
    return float(np.mean(np.isin(y, _GREY_LUMA) & (u == 128) & (v == 128)))
