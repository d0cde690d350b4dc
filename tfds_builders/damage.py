"""Makes the wrong candidates of one picture, under each way of damaging its packet.

`DAMAGE`, at the end, names the ways. Each is a function of a `Target`, a count and a random generator, and
returns candidates or damaged packets.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from listdec_jax import user_code
from listdec_jax.bitstream.codecs import HEVC
from listdec_jax.candidates import flips
from listdec_jax.candidates.resync import resynchronising
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.decoding.screening import screen
from listdec_jax.decoding.validation import validate
from listdec_jax.errors import InputError
from listdec_jax.video.frame import Frame
from tfds_builders.settings import Settings

_NO_BIT = -1  # as the datasets store it
_MOST_CHANNEL_ERRORS = 3

# The searches give up after this many random flips for each candidate that is wanted.
_TRIES_FOR_A_SURVIVOR = 200
_TRIES_FOR_A_RESYNC = 30
_TRIES_FOR_A_PARSE = 3
_TRIES_IN_A_FORK = 100  # a fork of the sandbox costs as much as many decodings, so these share one
_SCREENED_AT_ONCE = 16  # fewer need more forks, and more overshoot the last survivor that is wanted


@dataclass(frozen=True)
class Candidate:
    """Holds one version of a packet, and the frame that it decodes to."""

    packet: bytes
    frame: Frame | None  # None if it cannot be decoded
    flipped_bit: int = _NO_BIT
    position: float = -1.0  # of the flipped bit, as a share of the packet's length
    channel_bit: int = _NO_BIT  # the channel's own error, which all of a list share


class Target:
    """Holds the picture that the sandbox decodes next, and the slice of it that is the packet to damage.

    That is the NAL unit at `index`, or else the longest slice.

    Attributes:
      references: The earlier pictures that this one needs, for the search that decodes from the start.
      packet: The intact NAL unit of that slice.
      before: The picture's NAL units before the packet.
      after: Those after it.
      intact: The undamaged frame, or None if the picture does not decode.
    """

    def __init__(
        self,
        sandbox: Sandbox,
        picture: list[bytes],
        references: Sequence[list[bytes]] = (),
        index: int | None = None,
    ) -> None:
        self.sandbox = sandbox
        self.references = references
        if index is None:
            index = picture.index(max(filter(sandbox.codec.is_slice, picture), key=len))
        self.packet = picture[index]
        self.before = picture[:index]
        self.after = picture[index + 1 :]
        self.intact = sandbox.decode(picture)

    def wrong_candidates(
        self, settings: Settings, rng: np.random.Generator, ways: "Ways | None" = None
    ) -> list[Candidate]:
        """Makes wrong candidates, in a way that `DAMAGE` or `ways` names, at positions, or by a function."""
        damage, count = settings.flips, settings.candidates
        if isinstance(damage, tuple):
            return _at_positions(self, damage)
        if user_code.is_users(damage):
            results = users_packets(damage, self.packet, count, rng, settings.flip_options, target=self)
        else:
            results = (ways or DAMAGE)[damage](self, count, rng)
        return [result if isinstance(result, Candidate) else self.from_packet(result) for result in results]

    def flipped(self, bit: int, position: float | None = None, channel_bit: int = _NO_BIT) -> Candidate:
        """Returns the candidate with this bit flipped, and the channel's too if that is given."""
        bits = [bit] if channel_bit == _NO_BIT else [bit, channel_bit]
        packet = flips.flip(self.packet, bits)
        if position is None:
            position = bit / (8 * len(packet))
        return Candidate(packet, self._decode(packet), bit, position, channel_bit)

    def picture_with(self, packet: bytes) -> list[bytes]:
        """Returns the picture's NAL units, with this packet in place of the intact one."""
        return [*self.before, packet, *self.after]

    def survivors(self, packets: Iterable[bytes]) -> Iterator[Candidate]:
        """Yields those of the wrong packets that change the pixels, and yet pass validation."""
        intact_picture = self.picture_with(self.packet)
        trusted = [*self.before, *self.after]
        untried = iter(packets)
        while some := list(itertools.islice(untried, _SCREENED_AT_ONCE)):
            hopeful = screen(self.sandbox, intact_picture, len(self.before), some)
            for packet in itertools.compress(some, hopeful):
                if validate(
                    self.sandbox, [self.picture_with(packet)], trusted, received=intact_picture
                ).passed:
                    candidate = self.from_packet(packet)
                    if candidate.frame and candidate.frame != self.intact:
                        yield candidate

    def from_packet(self, packet: bytes) -> Candidate:
        """Decodes any version of the packet."""
        bit = _first_differing_bit(packet, self.packet)
        frame = self._decode(packet) if packet else None
        return Candidate(packet, frame, flipped_bit=bit, position=bit / (8 * len(self.packet)))

    def _decode(self, packet: bytes) -> Frame | None:
        """Returns the frame that a packet gives, unless there is none or it has another size."""
        frame = self.sandbox.decode(self.picture_with(packet))
        if frame and self.intact and frame.shape == self.intact.shape:
            return frame
        return None


def users_packets(
    damage: Any,
    packet: bytes,
    count: int,
    rng: np.random.Generator,
    options: Mapping[str, Any] | None,
    **more: Any,
) -> list[Any]:
    """Calls a user's way of damaging, and returns its packets or candidates after checking their type.

    A function that takes `count` returns the whole list. Any other is called once for each packet.
    """
    function = user_code.resolve(damage, "flips", DAMAGE)
    offered = {"packet": packet, "rng": rng, "count": count, **more}
    if "count" in user_code.parameters_of(function):
        results = user_code.call(function, offered, options)
    else:
        results = [user_code.call(function, offered, options) for _ in range(count)]
    allowed = bytes | bytearray | Candidate
    if not isinstance(results, list) or not all(isinstance(result, allowed) for result in results):
        raise InputError(
            f"{user_code.describe(function)} must give bytes, or a list of them if it takes count"
        )
    return [result if isinstance(result, Candidate) else bytes(result) for result in results]


def _first_differing_bit(first: bytes, second: bytes) -> int:
    """Returns the first bit in which two packets differ, or else the first past the end of the shorter."""
    length = min(len(first), len(second))
    difference = int.from_bytes(first[:length]) ^ int.from_bytes(second[:length])
    return 8 * length - difference.bit_length()


def _at_positions(target: Target, positions: Sequence[float]) -> list[Candidate]:
    """Gives each candidate one wrong bit, at its share of the packet's length."""
    bits = flips.bits_at(target.packet, positions)
    return [target.flipped(bit, position) for bit, position in zip(bits, positions)]


def _paper(target: Target, count: int, rng: np.random.Generator) -> list[Candidate]:
    """Flips one bit at each of the ten positions of Zhang et al. 2024, IV-A, whatever `count` is."""
    return _at_positions(target, flips.PAPER_POSITIONS)


def _random(target: Target, count: int, rng: np.random.Generator) -> list[Candidate]:
    """Flips one bit anywhere in each candidate."""
    return [target.flipped(bit) for bit in flips.random_bits(target.packet, count, rng)]


def _late(target: Target, count: int, rng: np.random.Generator) -> list[Candidate]:
    """Flips one bit in each candidate, most often near the packet's end, where it does little damage."""
    return [target.flipped(bit) for bit in flips.late_bits(target.packet, count, rng)]


def _channel(target: Target, count: int, rng: np.random.Generator) -> list[Candidate]:
    """Gives each candidate the channel's error and one of its own, as in Guichemerre et al. 2023, III-C."""
    channel_bit, *bits = flips.random_bits(target.packet, count + 1, rng)
    return [target.flipped(bit, channel_bit=channel_bit) for bit in bits]


def _several(target: Target, count: int, rng: np.random.Generator) -> list[bytes]:
    """Imitates a CRC's list: all keep the channel's one to three errors, and each adds as many of its own."""
    errors = int(rng.integers(1, _MOST_CHANNEL_ERRORS + 1))
    bits = flips.random_bits(target.packet, errors * (count + 1), rng)
    channel_bits, *own_bits = np.reshape(bits, (-1, errors)).tolist()
    return [flips.flip(target.packet, channel_bits + own) for own in own_bits]


def _survivors(target: Target, count: int, rng: np.random.Generator) -> list[Candidate]:
    """Searches for flips that change the pixels and yet pass validation. Returns `count` of them, or none."""
    tries = min(count * _TRIES_FOR_A_SURVIVOR, 8 * len(target.packet))
    packets = (flips.flip(target.packet, [bit]) for bit in flips.random_bits(target.packet, tries, rng))
    found = list(itertools.islice(target.survivors(packets), count))
    return found if len(found) == count else []


def _likely_survivors(target: Target, count: int, rng: np.random.Generator) -> list[Candidate]:
    """Searches for survivors fast, for training. Only their slices are checked, and there may be too few."""
    if target.sandbox.codec == HEVC:
        return _resync(target, count, rng)
    bits = flips.random_bits(target.packet, min(count * _TRIES_FOR_A_PARSE, 8 * len(target.packet)), rng)
    packets = [flips.flip(target.packet, [bit]) for bit in bits]
    parses = screen(target.sandbox, target.picture_with(target.packet), len(target.before), packets)
    candidates = map(target.from_packet, itertools.compress(packets, parses))
    changed = (
        one for one in candidates if one.frame and one.frame != target.intact and not one.frame.lost.any()
    )
    return list(itertools.islice(changed, count))


def _varied(target: Target, count: int, rng: np.random.Generator) -> list[Candidate]:
    """Gives a training both faint and gross damage from one encoding: survivors, and as many other flips."""
    others = -(-count // 2)
    return [
        *_likely_survivors(target, count, rng),
        *_late(target, others, rng),
        *_random(target, others, rng),
    ]


def _resync(target: Target, count: int, rng: np.random.Generator) -> list[Candidate]:
    """Searches for flips after which the decoder resynchronises. A short packet may have under `count`."""
    packet = target.packet
    packet_bits = 8 * len(packet)
    pictures = [*target.references, [*target.before, packet]]
    bits = flips.random_bits(packet, min(count * _TRIES_FOR_A_RESYNC, packet_bits), rng)
    frame_of_bit: dict[int, Frame] = {}
    for start in range(0, len(bits), _TRIES_IN_A_FORK):
        tried = bits[start : start + _TRIES_IN_A_FORK]
        frame_of_bit |= target.sandbox.trial(resynchronising, pictures, tried) or {}
        if len(frame_of_bit) >= count:
            break
    return [
        Candidate(flips.flip(packet, [bit]), frame, flipped_bit=bit, position=bit / packet_bits)
        for bit, frame in list(frame_of_bit.items())[:count]
    ]


Ways = dict[str, Callable[[Target, int, np.random.Generator], list[Any]]]
DAMAGE: Ways = {
    "paper": _paper,
    "random": _random,
    "channel": _channel,
    "several": _several,
    "late": _late,
    "survivors": _survivors,
    "resync": _resync,
    "varied": _varied,
}
# A mixed set is for training, and must be fast.
MIXED_DAMAGE: Ways = DAMAGE | {"survivors": _likely_survivors}
