"""The wrong candidates of one picture, under each way of choosing flips."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from listdec_jax.candidates import flips
from listdec_jax.candidates.resync import resynchronising
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.decoding.validation import validate
from listdec_jax.video.frame import Frame
from tfds_builders.settings import Settings

_TRIES_FOR_A_SURVIVOR = 200
_TRIES_FOR_A_RESYNC = 30
_TRIES_IN_A_FORK = 100


@dataclass(frozen=True)
class Candidate:
    packet: bytes
    frame: Frame | None  # None if it cannot be decoded
    flipped_bit: int = -1
    position: float = -1.0


class Target:
    """The sandbox's next picture, whose longest slice is the packet to damage."""

    def __init__(self, sandbox: Sandbox, picture: list[bytes]) -> None:
        self._sandbox = sandbox
        self.packet = max(filter(sandbox.codec.is_slice, picture), key=len)
        at = picture.index(self.packet)
        self.before, self.after = picture[:at], picture[at + 1 :]
        self.intact = sandbox.decode(picture)

    def wrong_candidates(
        self, settings: Settings, rng: np.random.Generator, references: Sequence[list[bytes]] = ()
    ) -> tuple[list[Candidate], int]:
        """The candidates, and the channel's own wrong bit, or -1. Only `resync` needs the `references`."""
        count = settings.candidates
        if settings.flips == "paper":
            bits = flips.bits_at(self.packet, flips.PAPER_POSITIONS)
            return [self._flipped(bit, position=at) for bit, at in zip(bits, flips.PAPER_POSITIONS)], -1
        if settings.flips == "channel":  # Guichemerre et al. 2023, III-C: each candidate has two wrong bits
            channel_bit, *bits = flips.random_bits(self.packet, count + 1, rng)
            return [self._flipped(bit, channel_bit) for bit in bits], channel_bit
        if settings.flips == "survivors":
            return self._survivors(count, rng), -1
        if settings.flips == "resync":
            return self._resynchronising(count, rng, references), -1
        draw = flips.late_bits if settings.flips == "late" else flips.random_bits
        return [self._flipped(bit) for bit in draw(self.packet, count, rng)], -1

    def _flipped(self, bit: int, *more: int, position: float | None = None) -> Candidate:
        packet = flips.flip(self.packet, [bit, *more])
        frame = self._sandbox.decode([*self.before, packet, *self.after])
        usable = frame and self.intact and frame.shape == self.intact.shape
        return Candidate(packet, frame if usable else None, bit, position or bit / (8 * len(packet)))

    def _survivors(self, count: int, rng: np.random.Generator) -> list[Candidate]:
        """Random flips that change the pixels and yet pass validation; none if too few turn up."""
        found = []
        for bit in flips.random_bits(
            self.packet, min(count * _TRIES_FOR_A_SURVIVOR, 8 * len(self.packet)), rng
        ):
            picture = [*self.before, flips.flip(self.packet, [bit]), *self.after]
            if validate(self._sandbox, [picture], [*self.before, *self.after]).passed:
                candidate = self._flipped(bit)
                found += [candidate] if candidate.frame and candidate.frame != self.intact else []
            if len(found) == count:
                return found
        return []

    def _resynchronising(
        self, count: int, rng: np.random.Generator, references: Sequence[list[bytes]]
    ) -> list[Candidate]:
        """Up to `count`: a short packet has few."""
        size, pictures = 8 * len(self.packet), [*references, [*self.before, self.packet]]
        bits = flips.random_bits(self.packet, min(count * _TRIES_FOR_A_RESYNC, size), rng)
        found: dict[int, Frame] = {}
        while bits and len(found) < count:
            found |= self._sandbox.trial(resynchronising, pictures, bits[:_TRIES_IN_A_FORK]) or {}
            del bits[:_TRIES_IN_A_FORK]
        return [Candidate(flips.flip(self.packet, [b]), found[b], b, b / size) for b in list(found)[:count]]
