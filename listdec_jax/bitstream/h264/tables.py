"""The code tables of CAVLC (9.2), and the mapping of coded_block_pattern (9.1.2)."""

import bisect

from listdec_jax.bitstream.codebooks import Codebook, table


def _coeff_tokens(rows: str) -> Codebook:
    """Builds a codebook of coeff_token, whose symbols are (TotalCoeff, TrailingOnes).

    `rows` has a row for each TotalCoeff, ended by "|", and in it a cell for each TrailingOnes. The cell "6:5"
    is the codeword of 6 bits whose value is 5.
    """
    codewords = {}
    for total_coeff, row in enumerate(rows.split("|")):
        for trailing_ones, cell in enumerate(row.split()):
            length, value = map(int, cell.split(":"))
            codewords[f"{value:0{length}b}"] = (total_coeff, trailing_ones)
    return table(codewords)


def _in_order(*rows: str) -> list[Codebook]:
    """Builds a codebook from each row, which lists the codewords of 0, 1, 2 and so on."""
    return [table({word: value for value, word in enumerate(row.split())}) for row in rows]


# coeff_token (Table 9-5), for nC below 2, below 4, below 8, and from 8.
_COEFF_TOKENS = (
    _coeff_tokens(
        "1:1 | 6:5 2:1 | 8:7 6:4 3:1 | 9:7 8:6 7:5 5:3 | 10:7 9:6 8:5 6:3 | 11:7 10:6 9:5 7:4 |"
        "13:15 11:6 10:5 8:4 | 13:11 13:14 11:5 9:4 | 13:8 13:10 13:13 10:4 | 14:15 14:14 13:9 11:4 |"
        "14:11 14:10 14:13 13:12 | 15:15 15:14 14:9 14:12 | 15:11 15:10 15:13 14:8 | 16:15 15:1 15:9 15:12 |"
        "16:11 16:14 16:13 15:8 | 16:7 16:10 16:9 16:12 | 16:4 16:6 16:5 16:8"
    ),
    _coeff_tokens(
        "2:3 | 6:11 2:2 | 6:7 5:7 3:3 | 7:7 6:10 6:9 4:5 | 8:7 6:6 6:5 4:4 | 8:4 7:6 7:5 5:6 |"
        "9:7 8:6 8:5 6:8 | 11:15 9:6 9:5 6:4 | 11:11 11:14 11:13 7:4 | 12:15 11:10 11:9 9:4 |"
        "12:11 12:14 12:13 11:12 | 12:8 12:10 12:9 11:8 | 13:15 13:14 13:13 12:12 | 13:11 13:10 13:9 13:12 |"
        "13:7 14:11 13:6 13:8 | 14:9 14:8 14:10 13:1 | 14:7 14:6 14:5 14:4"
    ),
    _coeff_tokens(
        "4:15 | 6:15 4:14 | 6:11 5:15 4:13 | 6:8 5:12 5:14 4:12 | 7:15 5:10 5:11 4:11 | 7:11 5:8 5:9 4:10 |"
        "7:9 6:14 6:13 4:9 | 7:8 6:10 6:9 4:8 | 8:15 7:14 7:13 5:13 | 8:11 8:14 7:10 6:12 |"
        "9:15 8:10 8:13 7:12 | 9:11 9:14 8:9 8:12 | 9:8 9:10 9:13 8:8 | 10:13 9:7 9:9 9:12 |"
        "10:9 10:12 10:11 10:10 | 10:5 10:8 10:7 10:6 | 10:1 10:4 10:3 10:2"
    ),
    table(
        {"000011": (0, 0)}
        | {
            f"{total_coeff - 1:04b}{trailing_ones:02b}": (total_coeff, trailing_ones)
            for total_coeff in range(1, 17)
            for trailing_ones in range(min(total_coeff, 3) + 1)
        }
    ),
)
COEFF_TOKEN = [_COEFF_TOKENS[bisect.bisect((2, 4, 8), n_c)] for n_c in range(17)]  # by nC
CHROMA_DC_TOKEN = _coeff_tokens("2:1 | 6:7 1:1 | 6:4 6:6 3:1 | 6:3 7:3 7:2 6:5 | 6:2 8:3 8:2 7:0")

# level_prefix (Table 9-6), which Baseline limits to 15.
LEVEL_PREFIX = table({"0" * zeros + "1": zeros for zeros in range(16)})

# total_zeros (Tables 9-7 to 9-9), by TotalCoeff - 1.
TOTAL_ZEROS = _in_order(
    "1 011 010 0011 0010 00011 00010 000011 000010 0000011 0000010 00000011 00000010"
    " 000000011 000000010 000000001",
    "111 110 101 100 011 0101 0100 0011 0010 00011 00010 000011 000010 000001 000000",
    "0101 111 110 101 0100 0011 100 011 0010 00011 00010 000001 00001 000000",
    "00011 111 0101 0100 110 101 100 0011 011 0010 00010 00001 00000",
    "0101 0100 0011 111 110 101 100 011 0010 00001 0001 00000",
    "000001 00001 111 110 101 100 011 010 0001 001 000000",
    "000001 00001 101 100 011 11 010 0001 001 000000",
    "000001 0001 00001 011 11 10 010 001 000000",
    "000001 000000 0001 11 10 001 01 00001",
    "00001 00000 001 11 10 01 0001",
    "0000 0001 001 010 1 011",
    "0000 0001 01 1 001",
    "000 001 1 01",
    "00 01 1",
    "0 1",
)
CHROMA_DC_TOTAL_ZEROS = _in_order("1 01 001 000", "1 01 00", "1 0")

# run_before (Table 9-10), by min(zerosLeft, 7) - 1.
RUN_BEFORE = _in_order(
    "1 0",
    "1 01 00",
    "11 10 01 00",
    "11 10 01 001 000",
    "11 10 011 010 001 000",
    "11 000 001 011 010 101 100",
    "111 110 101 100 011 010 " + " ".join("0" * zeros + "1" for zeros in range(2, 11)),
)

# coded_block_pattern (Table 9-4), by code number.
INTRA_PATTERNS = bytes.fromhex(
    "2f 1f 0f 00 17 1b 1d 1e 07 0b 0d 0e 27 2b 2d 2e 10 03 05 0a 0c 13 15 1a"
    "1c 23 25 2a 2c 01 02 04 08 11 12 14 18 06 09 16 19 20 21 22 24 28 26 29"
)
INTER_PATTERNS = bytes.fromhex(
    "00 10 01 02 04 08 20 03 05 0a 0c 0f 2f 07 0b 0d 0e 06 09 1f 23 25 2a 2c"
    "21 22 24 28 27 2b 2d 2e 11 12 14 18 13 15 1a 1c 17 1b 1d 1e 16 19 26 29"
)
