"""Sending pictures through a channel, and measuring what a receiver makes of them."""

import contextlib
import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import av
import numpy as np

from listdec_jax.bitstream.codecs import Codec
from listdec_jax.candidates.flips import flip
from listdec_jax.link import rtp, udp
from listdec_jax.link.channels import make_channel
from listdec_jax.link.links import Link
from listdec_jax.link.pcap import Capture
from listdec_jax.link.soft_bits import SoftBits
from listdec_jax.link.transmit import rtp_packets, write_capture
from listdec_jax.repair.receiver import Receiver
from listdec_jax.repair.settings import RepairSettings
from listdec_jax.scoring.base import Scorer
from listdec_jax.video.coded import CodedVideo
from listdec_jax.video.convert import from_av, to_packet
from listdec_jax.video.frame import Frame
from listdec_jax.video.timeline import Stamp


class Transmission:
    """BPSK over AWGN, whose hard decisions are independent errors. Parameter sets arrive clean."""

    def __init__(
        self,
        folder: Path,
        pictures: list[list[bytes]],
        codec: Codec,
        link: Link,
        mtu: int,
        ber: float,
        seed: int,
    ) -> None:
        self._capture, self._soft, self._codec, self._count = (
            folder / "rx.pcap",
            folder / "rx.npz",
            codec,
            len(pictures),
        )
        rng = np.random.default_rng(seed)
        packets = list(rtp_packets(CodedVideo(codec, 30, zip(pictures, itertools.count())), mtu, rng))
        self._start = packets[0][1].timestamp
        self._sent = [
            link.frame(udp.ip_packet(packet.to_bytes(), n)) for n, (_, packet) in enumerate(packets, 1)
        ]
        noisy, clean = make_channel("awgn", ber, rng), make_channel("awgn", 0, rng)
        write_capture(
            packets, link, lambda f: (clean if f == self._sent[0] else noisy)(f), self._capture, self._soft
        )
        self._received = [frame.data for frame in Capture(self._capture)]
        self.damaged = sum(a != b for a, b in zip(self._sent, self._received))

    def receive(self, scorer: Scorer, soft: bool = False, **options: Any) -> tuple[list[Frame | None], int]:
        """The frames that a player would show, and how many damaged packets were repaired to the bit."""
        receiver = Receiver(
            Capture(self._capture), SoftBits(self._soft) if soft else None, RepairSettings(**options)
        )
        shown = self._play(receiver.access_units(scorer))
        repaired = [
            (p["frame"] - 1, p["flipped_bits"])
            for p in receiver.statistics.report()["packets"]
            if p["flipped_bits"]
        ]
        return shown, sum(flip(self._received[i], bits) == self._sent[i] for i, bits in repaired)

    def _play(self, pictures: Iterable[tuple[list[bytes], Stamp]]) -> list[Frame | None]:
        """With FFmpeg's own concealment; a missing picture repeats the one before."""
        decoder = av.CodecContext.create(self._codec.name, "r")
        decoded: dict[int | None, Frame] = {}
        assert isinstance(decoder, av.VideoCodecContext)
        decoder.thread_count, decoder.options = 1, {"flags": "+output_corrupt", "flags2": "+showall"}
        for units, stamp in pictures:
            packet = to_packet(units)
            packet.pts = round(rtp.distance(stamp.ticks, self._start, 32) * 30 / rtp.CLOCK)
            with contextlib.suppress(av.FFmpegError):
                decoded |= {output.pts: from_av(output) for output in decoder.decode(packet)}
        shown: list[Frame | None] = [None]
        for number in range(self._count):
            shown.append(decoded.get(number, shown[-1]))
        return shown[1:]


def luma_psnr(shown: list[Frame | None], originals: list[Frame]) -> float:
    """The mean over frames. Before the first picture the screen is grey."""
    errors = [
        np.mean(((a.y if a and a.shape == b.shape else 128) - 1.0 * b.y) ** 2)
        for a, b in zip(shown, originals)
    ]
    return float(np.mean(10 * np.log10(255**2 / np.array(errors))))
