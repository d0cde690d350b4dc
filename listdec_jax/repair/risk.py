"""The chance that a candidate fits only by accident, judged by the errors seen in the capture so far."""

from collections import Counter

from listdec_jax.repair.listing import Option, Search

# Odds of a false fit under which a candidate is taken without decoding, is called repaired, is used at all.
SURE, REPAIRED, GUESSED = 2e-4, 1e-2, 1.0
_HOPELESS = 8  # packets beyond repair, for each that a long list repaired


class ErrorsSeen:
    def __init__(self) -> None:
        self._explained: Counter[int] = Counter()  # packets, by their number of wrong bits
        self._unexplained = 0

    def note(self, repair: Option | None) -> None:
        if repair:
            self._explained[len(repair.flipped_bits)] += 1
        else:
            self._unexplained += 1

    def odds_against(self, option: Option) -> float:
        """Its chance fits, times how much more often packets had more wrong bits than it has."""
        if option.weighed:
            return option.chance_fits
        weight = len(option.flipped_bits)
        heavier = self._unexplained + sum(count for bits, count in self._explained.items() if bits > weight)
        return option.chance_fits * (1 + heavier) / (1 + self._explained[weight])

    def is_worth(self, search: Search) -> bool:
        """Where long bursts prevail, a list full of chance fits costs much and repairs nothing."""
        nearly_as_heavy = sum(count for bits, count in self._explained.items() if bits >= search.weight - 1)
        return search.chance_fits < 1 or self._unexplained <= _HOPELESS * (1 + nearly_as_heavy)
