"""The parameter sets that a stream has sent so far."""

from collections.abc import Iterable, Iterator

from listdec_jax.bitstream.codecs import Codec

_MOST = 256


class ParameterSets:
    """Each once, newest last."""

    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        self._units: dict[bytes, None] = {}

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._units)

    def note(self, units: Iterable[bytes]) -> None:
        for unit in units:
            if unit and self._codec.nal_type(unit) in self._codec.parameter_sets:
                self._units.pop(unit, None)
                self._units[unit] = None
            if len(self._units) > _MOST:
                del self._units[next(iter(self._units))]
