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

PICTURE_RATE = 30
GREY = 128


class Transmission:
    """Sends access units once, so that several receivers can be tried on the same errors.

    The channel is BPSK over AWGN, whose hard decisions are independent errors. Parameter sets arrive clean.
    `damaged` is the number of link frames that do not.
    """

    def __init__(
        self,
        folder: Path,
        access_units: list[list[bytes]],
        codec: Codec,
        link: Link,
        mtu: int,
        ber: float,
        seed: int,
    ) -> None:
        self._capture = folder / "rx.pcap"
        self._soft_bits = folder / "rx.npz"
        self._codec = codec
        self._picture_count = len(access_units)
        rng = np.random.default_rng(seed)
        video = CodedVideo(codec, PICTURE_RATE, zip(access_units, itertools.count()))
        timed_packets = list(rtp_packets(video, mtu, rng))
        packets = [packet for _, packet in timed_packets]
        self._first_timestamp = packets[0].timestamp
        self._sent = [
            link.frame(udp.ip_packet(packet.to_bytes(), number)) for number, packet in enumerate(packets, 1)
        ]
        noisy = make_channel("awgn", ber, rng)
        clean = make_channel("awgn", 0, rng)

        def channel(link_frame: bytes) -> tuple[bytes, np.ndarray | None]:
            holds_parameter_sets = link_frame == self._sent[0]
            return clean(link_frame) if holds_parameter_sets else noisy(link_frame)

        write_capture(timed_packets, link, channel, self._capture, self._soft_bits)
        self._received = [record.data for record in Capture(self._capture)]
        self.damaged = sum(sent != received for sent, received in zip(self._sent, self._received))

    def receive(self, scorer: Scorer, soft: bool = False, **options: Any) -> tuple[list[Frame | None], int]:
        """Returns the pictures that a player would show, and how many packets were repaired to the bit."""
        soft_bits = SoftBits(self._soft_bits) if soft else None
        receiver = Receiver(Capture(self._capture), soft_bits, RepairSettings(**options))
        shown = self._play(receiver.access_units(scorer))
        exact = 0
        for packet in receiver.statistics.report()["packets"]:
            index = packet["frame"] - 1
            if packet["flipped_bits"]:
                exact += flip(self._received[index], packet["flipped_bits"]) == self._sent[index]
        return shown, exact

    def _play(self, access_units: Iterable[tuple[list[bytes], Stamp]]) -> list[Frame | None]:
        """Decodes with FFmpeg's own concealment. A missing picture repeats the one before."""
        decoder = av.CodecContext.create(self._codec.name, "r")
        assert isinstance(decoder, av.VideoCodecContext)
        decoder.thread_count = 1
        decoder.options = {"flags": "+output_corrupt", "flags2": "+showall"}
        decoded: dict[int | None, Frame] = {}
        for nal_units, stamp in access_units:
            packet = to_packet(nal_units)
            ticks = rtp.distance(stamp.ticks, self._first_timestamp, bits=32)
            packet.pts = round(ticks * PICTURE_RATE / rtp.CLOCK)
            with contextlib.suppress(av.FFmpegError):
                decoded |= {output.pts: from_av(output) for output in decoder.decode(packet)}
        shown = []
        on_screen: Frame | None = None
        for number in range(self._picture_count):
            on_screen = decoded.get(number, on_screen)
            shown.append(on_screen)
        return shown


def luma_psnr(shown: list[Frame | None], originals: list[Frame]) -> float:
    """Returns the mean PSNR over the pictures. Before the first picture the screen is grey."""
    errors = []
    for picture, original in zip(shown, originals):
        luma = picture.y if picture and picture.shape == original.shape else GREY
        errors.append(np.mean((luma - original.y.astype(float)) ** 2))
    return float(np.mean(10 * np.log10(255**2 / np.array(errors))))
