"""Taking a doubtful packet's fragment header from its neighbours, so that it cannot cut their unit."""

from collections.abc import Iterable, Iterator

from listdec_jax.bitstream.codecs import Codec
from listdec_jax.link import payloads
from listdec_jax.repair.runs import Slot


def mended(slots: Iterable[Slot], codec: Codec) -> Iterator[Slot]:
    before, held = None, None
    for slot in slots:
        if held:
            _mend(held, before, slot, codec)
            yield (before := held)
        held = None if slot.trusted else slot
        if slot.trusted:
            yield (before := slot)
    if held:
        _mend(held, before, None, codec)
        yield held


def _mend(slot: Slot, before: Slot | None, after: Slot | None, codec: Codec) -> None:
    previous = before.packet.payload if before and not slot.after_gap else b""
    following = after.packet.payload if after and after.trusted and not after.after_gap else b""
    inside, goes_on = not payloads.ends_unit(previous, codec), payloads.continues_unit(following, codec)
    if not (goes_on or (inside and before and before.trusted)):
        return
    size, payload = codec.header_size, slot.packet.payload
    neighbour = following if goes_on else previous
    as_fragment = neighbour[:size] + payload[size:]  # its own flags count where it has no neighbour
    first = not inside if previous else not payloads.continues_unit(as_fragment, codec)
    last = not goes_on if following else payloads.ends_unit(as_fragment, codec)
    header = payloads.fragment_header(neighbour, codec, first, last)
    slot.packet = slot.packet._replace(payload=header + payload[len(header) :])
