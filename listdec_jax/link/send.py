"""From any video file to a capture of it, as the command does."""

from pathlib import Path
from typing import Any

import numpy as np

from listdec_jax import files
from listdec_jax.bitstream.codecs import CODECS
from listdec_jax.errors import InputError, check_choice
from listdec_jax.link.channels import make_channel
from listdec_jax.link.links import LINKS
from listdec_jax.link.transmit import rtp_packets, write_capture
from listdec_jax.progress import progress
from listdec_jax.video.coded import open_coded
from listdec_jax.video.samples import sample_clip


def transmit(
    video: files.PathLike,
    output: files.PathLike,
    *,
    link: str = "ethernet",
    channel: str | None = None,
    ber: float = 0.0,
    burst: float = 8.0,
    seed: int = 0,
    mtu: int = 1500,
    soft: files.PathLike | None = None,
    codec: str | None = None,
    qp: int | None = None,
    size: str = "",
) -> dict[str, Any]:
    """Sends a video through a simulated channel into a pcap file. The options are `listdec transmit`'s."""
    channel = channel or ("awgn" if soft else "independent")
    check_choice("link", link, LINKS)
    check_choice("channel", channel, ("independent", "burst", "awgn"))
    check_choice("codec", codec or "hevc", CODECS)
    if soft and channel != "awgn":
        raise InputError(f"only the awgn channel has soft bits for --soft, not {channel}")
    if seed < 0:
        raise InputError(f"--seed must be 0 or more, not {seed}")
    files.check_outputs([output, soft], [video])
    sample = str(video).removeprefix("sample:")
    source = Path(sample) if sample == str(video) else sample_clip(sample)
    sender, noise = np.random.default_rng(seed).spawn(2)  # any channel carries the same packets
    errors = make_channel(channel, ber, noise, burst)
    coded = open_coded(source, CODECS.get(codec or ""), qp, size)
    packets = progress(rtp_packets(coded, mtu, sender), "sending", "packet")
    counts = write_capture(packets, LINKS[link], errors, Path(output), Path(soft) if soft else None)
    return {
        "output": str(output),
        "codec": coded.codec.name,
        "link": link,
        **counts,
        "notes": list(coded.notes),
    }
