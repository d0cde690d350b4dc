"""`listdec transmit`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.link.channels import make_channel
from listdec_jax.link.links import LINKS
from listdec_jax.link.transmit import rtp_packets, transmit
from listdec_jax.progress import progress
from listdec_jax.video.codecs import CODECS
from listdec_jax.video.coded import open_coded
from listdec_jax.video.samples import sample_clip


def run(arguments: Namespace) -> tuple[Any, str]:
    name = arguments.channel or ("awgn" if arguments.soft else "independent")
    if arguments.soft and name != "awgn":
        raise InputError(f"only the awgn channel has soft bits for --soft, not {name}")
    if arguments.seed < 0:
        raise InputError(f"--seed must be 0 or more, not {arguments.seed}")
    files.check_outputs([arguments.output, arguments.soft], [arguments.video])
    sample = arguments.video.removeprefix("sample:")
    source = Path(sample) if sample == arguments.video else sample_clip(sample)
    sender, noise = np.random.default_rng(arguments.seed).spawn(2)  # any channel carries the same packets
    channel = make_channel(name, arguments.ber, noise, arguments.burst)
    video = open_coded(source, CODECS.get(arguments.codec), arguments.qp, arguments.size)
    packets = progress(rtp_packets(video, arguments.mtu, sender), "sending", "packet")
    soft = Path(arguments.soft) if arguments.soft else None
    counts = transmit(packets, LINKS[arguments.link], channel, Path(arguments.output), soft)
    text = (
        f"Wrote {arguments.output}: {counts['packets']} {video.codec.name} packets over {arguments.link}, "
        f"{counts['damaged_packets']} damaged by {counts['wrong_bits']} wrong bits"
    )
    return {"output": arguments.output, "codec": video.codec.name, "link": arguments.link, **counts}, text
