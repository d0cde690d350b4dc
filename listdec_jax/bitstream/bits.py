"""Reading the fields of a parameter set or header (H.265 and H.264, 7.2)."""


class BitReader:
    """Reads fields from the most significant bit on. Raises `EOFError` past the end."""

    def __init__(self, data: bytes) -> None:
        self._value = int.from_bytes(data)
        self._bits_left = 8 * len(data)

    def bits(self, count: int) -> int:
        """Reads u(n), an unsigned number of `count` bits."""
        if count > self._bits_left:
            raise EOFError("the unit ends inside a field")
        self._bits_left -= count
        return (self._value >> self._bits_left) & ((1 << count) - 1)

    def flag(self) -> bool:
        return bool(self.bits(1))

    def unsigned(self) -> int:
        """Reads ue(v), an Exp-Golomb code (H.264, 9.1)."""
        leading_zeros = 0
        while not self.bits(1):
            leading_zeros += 1
        return (1 << leading_zeros) - 1 + self.bits(leading_zeros)

    def signed(self) -> int:
        """Reads se(v), a signed Exp-Golomb code."""
        return signed_value(self.unsigned())


def signed_value(code_number: int) -> int:
    """Maps the code numbers 0, 1, 2, 3, 4, ... to 0, 1, -1, 2, -2, ... (H.264, Table 9-3)."""
    return (code_number + 1) // 2 if code_number % 2 else -code_number // 2
