"""The wrong candidates of one picture, under each way of damaging its packet."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from listdec_jax import plugins
from listdec_jax.candidates import flips
from listdec_jax.candidates.resync import resynchronising
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.decoding.validation import validate
from listdec_jax.errors import InputError
from listdec_jax.video.frame import Frame

_TRIES_FOR_A_SURVIVOR = 200
_TRIES_FOR_A_RESYNC = 30
_TRIES_IN_A_FORK = 100


@dataclass(frozen=True)
class Candidate:
    packet: bytes
    frame: Frame | None  # None if it cannot be decoded
    flipped_bit: int = -1
    position: float = -1.0
    channel_bit: int = -1  # the channel's own error, which all of a list share


class Target:
    """The sandbox's next picture, whose longest slice is the packet to damage."""

    def __init__(
        self, sandbox: Sandbox, picture: list[bytes], references: Sequence[list[bytes]] = ()
    ) -> None:
        self.sandbox, self.references = sandbox, references
        self.packet = max(filter(sandbox.codec.is_slice, picture), key=len)
        at = picture.index(self.packet)
        self.before, self.after = picture[:at], picture[at + 1 :]
        self.intact = sandbox.decode(picture)

    def wrong_candidates(self, damage: Any, count: int, rng: np.random.Generator) -> list[Candidate]:
        function = plugins.resolve(damage, DAMAGE, "flips")
        wrong = damaged_packets(function, self.packet, count, rng, target=self)
        return [one if isinstance(one, Candidate) else self._from_bytes(one) for one in wrong]

    def flipped(self, bit: int, position: float | None = None, channel_bit: int = -1) -> Candidate:
        packet = flips.flip(self.packet, [bit] if channel_bit < 0 else [bit, channel_bit])
        return Candidate(packet, self._decoded(packet), bit, position or bit / (8 * len(packet)), channel_bit)

    def _from_bytes(self, packet: bytes) -> Candidate:
        """Its flipped bit is the first that differs, or the first past the end of the shorter."""
        size = min(len(packet), len(self.packet))
        bit = 8 * size - (int.from_bytes(packet[:size]) ^ int.from_bytes(self.packet[:size])).bit_length()
        return Candidate(packet, self._decoded(packet) if packet else None, bit, bit / (8 * len(self.packet)))

    def _decoded(self, packet: bytes) -> Frame | None:
        frame = self.sandbox.decode([*self.before, packet, *self.after])
        return frame if frame and self.intact and frame.shape == self.intact.shape else None


def damaged_packets(
    function: Callable[..., Any], packet: bytes, count: int, rng: np.random.Generator, **more: Any
) -> list[Any]:
    """A function that takes `count` gives the whole list; any other gives one packet for each call."""
    offered = {"packet": packet, "rng": rng, "count": count, **more}
    if "count" in plugins.parameters_of(function):
        wrong = plugins.call(function, offered)
    else:
        wrong = [plugins.call(function, offered) for _ in range(count)]
    for one in wrong if isinstance(wrong, list) else [None]:
        if not isinstance(one, bytes | bytearray | Candidate):
            raise InputError(
                f"{plugins.describe(function)} must give bytes, or a list of them if it takes count"
            )
    return [one if isinstance(one, Candidate) else bytes(one) for one in wrong]


def _paper(target: Target, count: int) -> list[Candidate]:
    """Always ten."""
    bits = flips.bits_at(target.packet, flips.PAPER_POSITIONS)
    return list(map(target.flipped, bits, flips.PAPER_POSITIONS))


def _random(target: Target, count: int, rng: np.random.Generator) -> list[Candidate]:
    return list(map(target.flipped, flips.random_bits(target.packet, count, rng)))


def _late(target: Target, count: int, rng: np.random.Generator) -> list[Candidate]:
    return list(map(target.flipped, flips.late_bits(target.packet, count, rng)))


def _channel(target: Target, count: int, rng: np.random.Generator) -> list[Candidate]:
    """Guichemerre et al. 2023, III-C: each candidate has two wrong bits."""
    channel_bit, *bits = flips.random_bits(target.packet, count + 1, rng)
    return [target.flipped(bit, channel_bit=channel_bit) for bit in bits]


def _several(target: Target, count: int, rng: np.random.Generator) -> list[bytes]:
    """As in a CRC's list: all keep the channel's one to three errors, and each adds as many of its own."""
    errors = int(rng.integers(1, 4))
    bits = np.reshape(flips.random_bits(target.packet, errors * (count + 1), rng), (-1, errors)).tolist()
    return [flips.flip(target.packet, bits[0] + own) for own in bits[1:]]


def _survivors(target: Target, count: int, rng: np.random.Generator) -> list[Candidate]:
    """Random flips that change the pixels and yet pass validation; none if too few turn up."""
    intact = [*target.before, target.packet, *target.after]
    found, tries = [], min(count * _TRIES_FOR_A_SURVIVOR, 8 * len(target.packet))
    for bit in flips.random_bits(target.packet, tries, rng):
        picture = [*target.before, flips.flip(target.packet, [bit]), *target.after]
        if validate(target.sandbox, [picture], [*target.before, *target.after], received=intact).passed:
            candidate = target.flipped(bit)
            found += [candidate] if candidate.frame and candidate.frame != target.intact else []
        if len(found) == count:
            return found
    return []


def _resync(target: Target, count: int, rng: np.random.Generator) -> list[Candidate]:
    """Up to `count`: a short packet has few."""
    packet, size = target.packet, 8 * len(target.packet)
    pictures = [*target.references, [*target.before, packet]]
    bits = flips.random_bits(packet, min(count * _TRIES_FOR_A_RESYNC, size), rng)
    found: dict[int, Frame] = {}
    while bits and len(found) < count:
        found |= target.sandbox.trial(resynchronising, pictures, bits[:_TRIES_IN_A_FORK]) or {}
        del bits[:_TRIES_IN_A_FORK]
    return [Candidate(flips.flip(packet, [bit]), found[bit], bit, bit / size) for bit in list(found)[:count]]


DAMAGE = {
    "paper": _paper,
    "random": _random,
    "channel": _channel,
    "several": _several,
    "late": _late,
    "survivors": _survivors,
    "resync": _resync,
}
