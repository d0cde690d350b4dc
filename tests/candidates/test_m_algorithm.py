import itertools

from listdec_jax.bitstream.codebooks import Step, table
from listdec_jax.candidates.m_algorithm import m_algorithm

CODE = {"a": "1", "b": "01", "c": "001"}  # Farrugia and Debono 2011, Table 1


def decode(received, list_size):
    step = Step(table({word: name for name, word in CODE.items()}), lambda _: step)
    bits, found = list(map(int, received)), {}
    for cost, flips in m_algorithm(
        bits, [1] * len(bits), step, lambda _, left: None if left else "", list_size
    ):
        text = "".join(str(bit ^ (at in flips)) for at, bit in enumerate(bits))
        found[text.replace("001", "c").replace("01", "b").replace("1", "a")] = cost
    return found


def test_the_papers_worked_example():
    """cab is sent as 001101 and arrives as 000101.

    This is Table 2. Elsewhere the print contradicts itself: the text spells ca as 00111 (it is 0011), and
    Table 3 lists aca, which has five bits, and puts aabb and aaaab at distance 5 (they are at 2 and 3).
    """
    assert decode("000101", 3) == {"cc": 2, "acb": 1, "bbb": 1, "cab": 1, "acaa": 2, "bbaa": 2, "caaa": 2}


def test_a_list_without_limit_finds_every_sequence():
    sequences = (letters for count in range(1, 8) for letters in itertools.product(CODE, repeat=count))
    words = {"".join(letters): "".join(map(CODE.get, letters)) for letters in sequences}
    expected = {name: sum(map(str.__ne__, word, "0100010")) for name, word in words.items() if len(word) == 7}
    assert decode("0100010", 1000) == expected
