"""Sending video through a simulated link into a capture file.

From any video file to a capture of it, as the command does.
"""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from listdec_jax import files
from listdec_jax.bitstream.codecs import CODECS
from listdec_jax.errors import InputError, check_choice
from listdec_jax.link import pcap, rtp, udp
from listdec_jax.link.channels import Channel, make_channel
from listdec_jax.link.links import LINKS, Link
from listdec_jax.link.payloads import packetise
from listdec_jax.link.soft_bits import SoftBitWriter
from listdec_jax.progress import progress
from listdec_jax.video.coded import CodedVideo, open_coded
from listdec_jax.video.samples import sample_clip

MIN_MTU, MAX_MTU = 68, 9000
_REORDERED = 16  # frames that a picture may be shown after it leaves; any more is a pause


def rtp_packets(
    video: CodedVideo, mtu: int, rng: np.random.Generator
) -> Iterator[tuple[float, rtp.RtpPacket]]:
    """Each packet with the second at which it leaves. Counters start at random, as RFC 3550 asks."""
    if not MIN_MTU <= mtu <= MAX_MTU:
        raise InputError(f"the MTU must be from {MIN_MTU} to {MAX_MTU} bytes, not {mtu}")
    sequence, start, ssrc = (int(rng.integers(1 << bits)) for bits in (16, 32, 32))
    leaves = -1.0  # in frames
    for picture, shown in video.pictures:
        leaves = max(leaves + 1, shown - _REORDERED)
        payloads = list(packetise(picture, video.codec, mtu - udp.OVERHEAD - rtp.HEADER_SIZE))
        timestamp = start + round(shown * rtp.CLOCK / video.rate)
        for i, payload in enumerate(payloads):
            packet = rtp.RtpPacket(sequence + i, timestamp, i == len(payloads) - 1, payload, ssrc)
            yield (leaves + i / len(payloads)) / video.rate, packet
        sequence += len(payloads)


def write_capture(
    packets: Iterable[tuple[float, rtp.RtpPacket]],
    link: Link,
    channel: Channel,
    output: Path,
    soft: Path | None = None,
) -> dict[str, int]:
    """Writes what arrives, and returns counts of packets and bits."""
    counts = dict.fromkeys(("packets", "damaged_packets", "bits", "wrong_bits"), 0)
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(stack.enter_context(files.atomic(output)).open("wb"))
        writer = None
        if soft:
            writer = stack.enter_context(
                contextlib.closing(SoftBitWriter(Path(stack.enter_context(files.atomic(soft)))))
            )
        file.write(pcap.file_header(link.pcap_type))
        for number, (seconds, packet) in enumerate(packets, 1):
            sent = link.frame(udp.ip_packet(packet.to_bytes(), number))
            received, soft_bits = channel(sent)
            file.write(pcap.record(link.as_captured(received), seconds))
            if writer and soft_bits is not None:
                writer.add(number, soft_bits)
            wrong = (int.from_bytes(sent) ^ int.from_bytes(received)).bit_count()
            for name, amount in zip(counts, (1, wrong > 0, 8 * len(sent), wrong)):
                counts[name] += amount
    return counts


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
