"""A picture under repair: its packets, the candidates chosen so far, and the units that they make."""

from listdec_jax.bitstream.codecs import Codec
from listdec_jax.link import payloads
from listdec_jax.repair.grouping import Packets, by_unit, is_whole
from listdec_jax.repair.listing import Option
from listdec_jax.repair.runs import Slot

Guess = dict[Slot, Option]


class Picture:
    def __init__(
        self, packets: Packets, codec: Codec, keep_unrepaired: bool, preamble: list[bytes], after_intact: bool
    ) -> None:
        """`preamble` are parameter sets that did not come in packets."""
        self.slots, self.codec, self._keep, self._preamble = packets.slots, codec, keep_unrepaired, preamble
        self.groups = by_unit(self.slots, codec)
        self.chosen: Guess = {slot: slot.options[0] for slot in self.slots if slot.listing and slot.trusted}
        gaps = [slot.after_gap for slot in self.slots]
        broken = any(gaps[1:]) or not all(is_whole(group, codec) for group in self.groups)
        self.maybe_unfinished = broken or packets.maybe_unfinished
        # Whether its references, and all that is settled of it, are known to be the sender's.
        self.intact = not broken and (codec.refreshes(self.units()) or (after_intact and not gaps[0]))

    def up_to(self, last: Slot) -> list[Slot]:
        return self.slots[: self.slots.index(last) + 1]

    def holds_slice(self, group: list[Slot]) -> bool:
        return bool(self._types(group) & self.codec.slices)

    def holds_set(self, group: list[Slot]) -> bool:
        return bool(self._types(group) & self.codec.parameter_sets)

    def units(self, guess: Guess | None = None, slots: list[Slot] | None = None) -> list[bytes]:
        """Of all its slots, or of some. A unit that they leave open is ended there."""
        chosen, stream = self.chosen | (guess or {}), list[bytes | None]()
        for slot in self.slots if slots is None else slots:
            payload = chosen[slot].packet.payload if slot in chosen else slot.packet.payload
            kept = slot in chosen or slot.trusted or self._keep
            stream += [None] * slot.after_gap + [payload if kept else None]
        if slots and (end := stream[-1]) and not payloads.ends_unit(end, self.codec):
            stream.append(payloads.fragment_header(end, self.codec, first=False, last=True) + b"\x80")
        return self._preamble + list(payloads.depacketise(stream, self.codec))

    def _types(self, group: list[Slot]) -> set[int]:
        """Of the units that it may hold."""
        first = group[0]
        packets = [option.packet for option in first.options if not first.trusted] or [first.packet]
        starts = (payloads.unit_starts(packet.payload, self.codec) for packet in packets if packet.payload)
        return {self.codec.nal_type(unit) for units in starts for unit in units}
