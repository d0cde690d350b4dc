"""`listdec transmit`, which sends a video through a simulated link into a capture file."""

from argparse import ArgumentParser, Namespace
from typing import Any

from listdec_jax.commands import flags
from listdec_jax.link.channels import CHANNELS
from listdec_jax.link.links import LINKS
from listdec_jax.link.transmit import transmit

# Flags that `transmit` takes under the same name.
_OPTIONS = ("link", "channel", "ber", "burst", "seed", "mtu", "soft", "codec", "qp", "size", "pixel_format")


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("video", metavar="VIDEO", help="a file, a folder of images, or sample:bigbuckbunny")
    add("-o", "--output", required=True, metavar="RX.pcap")
    add("--link", choices=LINKS, default="ethernet")
    add("--channel", choices=CHANNELS, help="default: awgn with --soft")
    add("--ber", type=float, default=0.0, help="bit error rate (default: 0)")
    add("--burst", type=float, default=8.0, metavar="BITS", help="mean length of a burst")
    add("--seed", type=int, default=0)
    add("--mtu", type=int, default=1500, help="largest IP packet, in bytes")
    add("--soft", metavar="RX.npz", help="write the soft bits there")
    add("--codec", choices=("hevc", "h264"), help="encode with this codec (default: hevc)")
    add("--qp", type=int, help="encode at this QP (default: 32)")
    flags.add_raw_format(parser)


def run(arguments: Namespace) -> tuple[Any, str]:
    """Writes the capture, and returns the counts of what was sent and their summary."""
    options = {name: getattr(arguments, name) for name in _OPTIONS}
    sent = transmit(arguments.video, arguments.output, **options)
    summary = (
        f"Wrote {sent['output']}: {sent['packets']} {sent['codec']} packets over {sent['link']}, "
        f"{sent['damaged_packets']} damaged by {sent['wrong_bits']} wrong bits"
    )
    notes = [f"Note: {note}" for note in sent["notes"]]
    return sent, "\n".join([*notes, summary])
