"""Sending video through a simulated link into a capture file."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.link import pcap, rtp, udp
from listdec_jax.link.channels import Channel
from listdec_jax.link.links import Link
from listdec_jax.link.payloads import packetise
from listdec_jax.link.soft_bits import SoftBitWriter
from listdec_jax.video.coded import CodedVideo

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
