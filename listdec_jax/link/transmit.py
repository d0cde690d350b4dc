"""Sending a video through a simulated link into a capture file."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from listdec_jax.bitstream.codecs import CODECS
from listdec_jax.errors import InputError, check_choice
from listdec_jax.link import pcap, rtp, udp
from listdec_jax.link.channels import CHANNELS, Channel, make_channel
from listdec_jax.link.links import LINKS, Link
from listdec_jax.link.payloads import packetise
from listdec_jax.link.soft_bits import SoftBitWriter
from listdec_jax.output.progress import progress
from listdec_jax.storage import files
from listdec_jax.video.coded import CodedVideo, open_coded
from listdec_jax.video.samples import sample_clip

MIN_MTU = 68  # what every IPv4 link must carry (RFC 791, 3.2)
MAX_MTU = 9000  # Ethernet's jumbo size
# A picture is sent at most this many frame periods before it is shown. No decoded picture buffer holds
# more, so a longer wait is a pause in the video.
_MAX_REORDERING = 16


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
    pixel_format: str = "",
) -> dict[str, Any]:
    """Sends a video through a simulated channel into a pcap file, as `listdec transmit` does.

    Args:
      video: A video file, a folder of images, or "sample:NAME" for a sample clip.
      output: The pcap file to write.
      link: "ethernet", "wifi", "ble", "crc16" or "crc8".
      channel: "independent", "burst" or "awgn". The default is "awgn" with `soft`, and else "independent".
      ber: The bit error rate, from 0 to 0.1.
      burst: The mean length of a burst in bits, for the "burst" channel.
      seed: Seeds the bit errors, and RTP's random starting values.
      mtu: The size of the largest IP packet, in bytes.
      soft: An .npz file to write the soft bits to. Only the "awgn" channel has them.
      codec: The codec to encode with, "hevc" (the default) or "h264".
      qp: The quantisation parameter to encode at; 32 by default.
      size: The picture size of a raw YUV file, as "WIDTHxHEIGHT".
      pixel_format: FFmpeg's name for the pixel format of such a file, such as "nv12".

    Returns:
      What `--json` prints: `output`, `codec`, `link`, the numbers of `packets`, `damaged_packets`, `bits`
      and `wrong_bits`, and a list of `notes` about the input.

    Raises:
      InputError: If the video or an option cannot be used.
    """
    channel = channel or ("awgn" if soft else "independent")
    check_choice("link", link, LINKS)
    check_choice("channel", channel, CHANNELS)
    check_choice("codec", codec or "hevc", CODECS)
    if soft and channel != "awgn":
        raise InputError(f"only the awgn channel has soft bits for --soft, not {channel}")
    if seed < 0:
        raise InputError(f"--seed must be 0 or more, not {seed}")
    files.check_outputs([output, soft], [video])

    source = _source_path(str(video))
    # Two generators, so that a seed gives the same packets over any channel.
    sender_rng, channel_rng = np.random.default_rng(seed).spawn(2)
    channel_model = make_channel(channel, ber, channel_rng, burst)
    coded = open_coded(source, CODECS.get(codec or ""), qp, size, pixel_format)
    packets = progress(rtp_packets(coded, mtu, sender_rng), "sending", "packet")
    counts = write_capture(packets, LINKS[link], channel_model, Path(output), Path(soft) if soft else None)
    return {
        "output": str(output),
        "codec": coded.codec.name,
        "link": link,
        **counts,
        "notes": list(coded.notes),
    }


def rtp_packets(
    video: CodedVideo, mtu: int, rng: np.random.Generator
) -> Iterator[tuple[float, rtp.RtpPacket]]:
    """Yields the time in seconds at which each RTP packet of a video is sent, and the packet.

    The packets of an access unit are spread evenly over one frame period.
    """
    if not MIN_MTU <= mtu <= MAX_MTU:
        raise InputError(f"the MTU must be from {MIN_MTU} to {MAX_MTU} bytes, not {mtu}")
    payload_limit = mtu - udp.OVERHEAD - rtp.HEADER_SIZE
    # All three start at random (RFC 3550, 5.1).
    sequence = int(rng.integers(1 << 16))
    first_timestamp = int(rng.integers(1 << 32))
    ssrc = int(rng.integers(1 << 32))
    sent_at = -1.0  # in frame periods, as `shown_at` is
    for access_unit, shown_at in video.pictures:
        sent_at = max(sent_at + 1, shown_at - _MAX_REORDERING)
        timestamp = first_timestamp + round(shown_at * rtp.CLOCK / video.rate)
        payloads = list(packetise(access_unit, video.codec, payload_limit))
        for index, payload in enumerate(payloads):
            is_last = index == len(payloads) - 1
            seconds = (sent_at + index / len(payloads)) / video.rate
            yield seconds, rtp.RtpPacket(sequence, timestamp, is_last, payload, ssrc)
            sequence += 1


def write_capture(
    packets: Iterable[tuple[float, rtp.RtpPacket]],
    link: Link,
    channel: Channel,
    output: Path,
    soft: Path | None = None,
) -> dict[str, int]:
    """Sends each packet over the link, and writes what arrives. Returns counts of packets and bits."""
    counts = {"packets": 0, "damaged_packets": 0, "bits": 0, "wrong_bits": 0}
    with contextlib.ExitStack() as stack:
        capture_path = stack.enter_context(files.atomic(output))
        capture = stack.enter_context(capture_path.open("wb"))
        soft_writer = None
        if soft:
            soft_path = stack.enter_context(files.atomic(soft))
            soft_writer = stack.enter_context(contextlib.closing(SoftBitWriter(Path(soft_path))))

        capture.write(pcap.file_header(link.pcap_type))
        for number, (seconds, packet) in enumerate(packets, 1):
            sent = link.frame(udp.ip_packet(packet.to_bytes(), number))
            received, soft_bits = channel(sent)
            capture.write(pcap.record(link.as_captured(received), seconds))
            if soft_writer and soft_bits is not None:
                soft_writer.add(number, soft_bits)

            wrong_bits = (int.from_bytes(sent) ^ int.from_bytes(received)).bit_count()
            counts["packets"] += 1
            counts["damaged_packets"] += wrong_bits > 0
            counts["bits"] += 8 * len(sent)
            counts["wrong_bits"] += wrong_bits
    return counts


def _source_path(video: str) -> Path:
    """Returns the path that `video` names, which for "sample:NAME" is that of a sample clip."""
    if video.startswith("sample:"):
        return sample_clip(video.removeprefix("sample:"))
    return Path(video)
