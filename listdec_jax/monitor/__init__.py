"""Estimates from decoded pixels alone which blocks were lost, and how much distortion the channel added.

The method is that of Valenzise et al. 2012, "No-Reference Pixel Video Quality Monitoring of Channel-Induced
Distortion" (IEEE TCSVT 22). "The paper" means that one throughout this package. A frame goes this way:

    features      measures what concealment leaves in each 16x16 block
    map_labels    turns those features into likelihoods, and labels the blocks lost or received
    network       corrects the likelihoods, and estimates each block's distortion
    estimator     runs those steps frame by frame, with the parameters of a preset; start reading here
    report        monitors a whole video, and writes its table and pictures

    calibration/  fits a preset to a decoder, and measures its accuracy
    legacy        holds all that serves only the files of release 0.1

Another decoder needs only a new preset, from `listdec calibrate fit`. A new feature goes at the end of
`features._network_features`. It changes the network's inputs, so it also needs a new
`estimator.FORMAT_VERSION`, a new ffmpeg.safetensors, and an entry in `legacy.NETWORKS` for the older presets.
"""

import sys
from types import ModuleType
from typing import Any


class _CallablePackage(ModuleType):
    """Lets `listdec_jax.monitor` be both this package and the public function `report.monitor_video`."""

    def __call__(self, *arguments: Any, **options: Any) -> dict[str, Any]:
        from listdec_jax.monitor.report import monitor_video

        return monitor_video(*arguments, **options)


sys.modules[__name__].__class__ = _CallablePackage
