"""Settling a picture's damaged packets, one slice at a time, and saying how sure each repair is.

Finding the combinations of candidates that make one slice sound, within a count of decodings.
"""

import functools
import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from listdec_jax.bitstream.picture_hash import has_binding_hash
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.decoding.validation import Validation, contradicts_hash, validate
from listdec_jax.repair import candidate_list
from listdec_jax.repair.access_units import Guess, Picture, is_whole
from listdec_jax.repair.candidate_list import Option, Search
from listdec_jax.repair.jitter_buffer import Slot
from listdec_jax.repair.select import best_first
from listdec_jax.repair.settings import RepairSettings
from listdec_jax.scoring.base import Scorer

BEAM = 4
_VALIDATED_AT_ONCE = 8
_RARE_RIVAL = 0.1  # if fewer are expected to pass by chance, the search ends at the first that does


class Found(NamedTuple):
    survivors: list[Guess]
    validation: Validation | None = None  # None if there was too much to try
    tried: int = 0


class SliceTrials:
    def __init__(
        self,
        picture: Picture,
        last: Slot,
        sandbox: Sandbox,
        scorer: Callable[[], Scorer],
        settings: RepairSettings,
    ) -> None:
        """`last` is the packet that ends the slice."""
        self._picture, self._last, self._sandbox, self._scorer = picture, last, sandbox, scorer
        self._validates, self.budget = settings.validate, settings.max_candidates

    def search(self, doubtful: list[Slot], in_time: Callable[[], bool]) -> Found:
        """Among the tiers that the slots have in hand."""
        guesses, validation = self._guesses(doubtful), None
        for start in range(0, len(guesses), _VALIDATED_AT_ONCE):
            if not in_time():
                return Found([])
            some = guesses[start : start + _VALIDATED_AT_ONCE]
            if (validation := self._validate(some)).passed:
                if validation.false_pass * len(guesses) > _RARE_RIVAL and guesses[start + len(some) :]:
                    validation = self._validate(some := guesses[start:])
                return Found([some[index] for index in validation.survivors], validation, len(guesses))
        return Found([], validation, len(guesses))

    def best_first(self, guesses: list[Guess], slots: list[Slot] | None = None) -> list[Guess]:
        pictures = [self._picture.units(guess, slots or self._picture.up_to(self._last)) for guess in guesses]
        if all(picture == pictures[0] for picture in pictures):
            return guesses
        self.budget -= math.ceil(len(guesses) * self._scoring_cost)
        return [guesses[index] for index in best_first(self._sandbox, pictures, self._scorer())]

    @functools.cached_property
    def _scoring_cost(self) -> float:
        """Of one picture, where a decoding costs 1. Small pictures are cheaper to score than to fork for."""
        frame = self._sandbox.decode(self._picture.units())
        return min(max(frame.y.size / (1280 * 720), 1 / 8), 1) if frame else 1

    def _guesses(self, doubtful: list[Slot]) -> list[Guess]:
        """Every combination if they are few. Or else the scorer keeps the best few after each packet."""
        if math.prod(len(slot.options) for slot in doubtful) <= self.budget:
            combinations = itertools.product(*(slot.options for slot in doubtful))
            return [dict(zip(doubtful, options)) for options in combinations]
        ambiguous = [slot for slot in doubtful if len(slot.options) > 1]
        to_score = BEAM * sum(len(slot.options) for slot in ambiguous)
        if not ambiguous or to_score * self._scoring_cost > self.budget:
            for slot in doubtful:
                slot.report.limit_reached = True
            return []
        guesses = [{slot: slot.options[0] for slot in doubtful}]
        for slot, following in itertools.zip_longest(ambiguous, ambiguous[1:]):
            guesses = [guess | {slot: option} for guess in guesses for option in slot.options]
            if following and len(guesses) > BEAM:
                guesses = self.best_first(guesses, self._picture.up_to(following)[:-1])[:BEAM]
        return guesses

    def _validate(self, guesses: list[Guess]) -> Validation:
        picture, slots = self._picture, self._picture.up_to(self._last)
        later = [group for group in picture.groups if group[0] not in slots]
        settled = all(slot.trusted for group in later for slot in group)
        ends_picture = settled and not any(map(picture.holds_slice, later))
        slots = picture.slots if ends_picture else slots
        candidates = [picture.units(guess, slots) for guess in guesses]
        self.budget -= len(guesses)
        if not self._validates:
            decodable = [index for index, frame in enumerate(self._sandbox.decode_each(candidates)) if frame]
            return Validation(decodable, bool(decodable))
        others = [slot for group in picture.groups if self._last not in group for slot in group]
        partial = picture.maybe_unfinished or not ends_picture
        return validate(
            self._sandbox,
            candidates,
            picture.units(slots=others),
            partial,
            hash_binds=picture.intact and ends_picture,
            received=picture.units(slots=slots),
            after_loss=not picture.intact,
        )


@dataclass
class Resolver:
    picture: Picture
    sandbox: Sandbox
    scorer: Callable[[], Scorer]
    settings: RepairSettings
    errors: candidate_list.ErrorsSeen

    def __post_init__(self) -> None:
        self._deadline = time.monotonic() + self.settings.seconds

    def run(self) -> list[bytes]:
        """The picture's NAL units. Fills in the reports."""
        picture, sets = self.picture, list[Slot]()  # doubtful parameter sets wait for the next slice
        for group in picture.groups:
            doubtful = [slot for slot in group if not slot.trusted]
            complete = is_whole(group, picture.codec) and all(map(self._list, doubtful))
            if complete and picture.holds_slice(group):
                self._settle_by_decoding(sets, doubtful, group[-1])
                sets = []
            elif complete and picture.holds_set(group):
                sets += doubtful
            else:
                self._settle_by_odds(doubtful)
        self._settle_by_odds(sets)
        self._check_hash(units := picture.units())
        return units

    def _list(self, slot: Slot, further: bool = False) -> bool:
        """Gets the slot a tier whose headers agree with the packets around it, if there is one."""
        assert slot.listing and slot.run

        def worthwhile(search: Search) -> bool:
            worth = self.errors.is_worth(search) and self._in_time([slot])
            slot.report.limit_reached |= not worth
            return worth

        numbers = {slot.number % 65536} | (set() if slot.run.seen else {slot.packet.sequence})
        known_times = {other.packet.timestamp for other in self.picture.slots if other.trusted}
        times = known_times or {slot.packet.timestamp}
        found = (bool(slot.options) and not further) or slot.listing.advance(worthwhile)
        while found:
            placed = [option for option in slot.options if option.packet.sequence in numbers]
            slot.listing.options = [option for option in placed if option.packet.timestamp in times] or placed
            if slot.options:
                return True
            found = slot.listing.advance(worthwhile)
        return False

    def _settle_by_decoding(self, sets: list[Slot], in_slice: list[Slot], last: Slot) -> None:
        if not (doubtful := sets + in_slice):
            return
        trials = SliceTrials(self.picture, last, self.sandbox, self.scorer, self.settings)
        first = found = trials.search(doubtful, lambda: self._in_time(doubtful))
        # Some packet has more wrong bits than its tier assumed, most likely the one that was least sure.
        for slot in sorted(doubtful, key=self._odds, reverse=True) if first.validation else ():
            assert slot.listing
            tier, suspect = slot.options, self.picture.intact or self._odds(slot) >= candidate_list.REPAIRED
            while suspect and not found.survivors and trials.budget > 0 and self._list(slot, further=True):
                found = trials.search(doubtful, lambda: self._in_time(doubtful))
            slot.listing.options = slot.options if found.survivors else tier
        if not found.survivors or not found.validation:
            return self._settle_by_odds(doubtful, first.validation)
        for slot, option in trials.best_first(found.survivors)[0].items():
            # A sound slice says little about the parameter sets, and nothing about what came with them.
            chances = found.validation.false_pass * found.tried / len(slot.options)
            false_pass = chances if slot in in_slice else 1
            self._accept(slot, option, found.survivors, min(false_pass, 1), found.validation.by_hash)

    def _accept(
        self, slot: Slot, option: Option, survivors: list[Guess], false_pass: float, by_hash: bool
    ) -> None:
        slot.report.after_decoding = left = len({guess[slot].packet.payload for guess in survivors})
        odds = max(self.errors.odds_against(option) * false_pass, left - 1)
        reasons = {
            "scorer": left > 1,
            "only candidate": slot.report.after_headers == 1,
            "likelihood": len(slot.options) == 1 and option.weighed,
            "picture hash": by_hash,
            "validation" if self.settings.validate else "first": True,
        }
        self._choose(slot, option, odds, next(reason for reason, holds in reasons.items() if holds))

    def _settle_by_odds(self, doubtful: list[Slot], failed: Validation | None = None) -> None:
        """If validation `failed`, some candidate is wrong, or else the references are."""
        # Without references or parameter sets nothing may decode, and then nothing was checked.
        checked = failed is not None and (self.picture.intact or bool(failed.survivors))
        refuted = max(doubtful, key=self._odds) if checked and self.picture.intact else None
        for slot, odds in [(slot, max(self._odds(slot), len(slot.options) - 1)) for slot in doubtful]:
            slot.report.after_decoding = 0
            if odds < candidate_list.GUESSED and slot is not refuted:
                reason = "only candidate" if slot.report.after_headers == 1 else "likelihood"
                self._choose(slot, slot.options[0], max(odds, candidate_list.REPAIRED * checked), reason)
                continue
            slot.report.outcome = "kept" if self.settings.keep_unrepaired else "dropped"
            self.picture.intact = False
            self.errors.note(None)

    def _choose(self, slot: Slot, option: Option, odds: float, reason: str) -> None:
        self.picture.chosen[slot] = option
        slot.report.settle("repaired" if odds < candidate_list.REPAIRED else "guessed", option, reason, odds)
        if odds < candidate_list.REPAIRED:
            slot.packet, slot.trusted = option.packet, True
            self.errors.note(option)
        else:
            self.picture.intact = False

    def _check_hash(self, units: list[bytes]) -> None:
        """A picture hash has the last word, on what was taken without decoding too."""
        picture = self.picture
        binds = picture.intact and self.settings.validate and has_binding_hash(units, picture.codec)
        if picture.chosen and binds and contradicts_hash(self.sandbox, units):
            picture.intact = False
            for slot in picture.chosen:
                slot.report.outcome, slot.report.risk = "guessed", None

    def _odds(self, slot: Slot) -> float:
        return self.errors.odds_against(slot.options[0]) if slot.options else math.inf

    def _in_time(self, slots: list[Slot]) -> bool:
        late = time.monotonic() > self._deadline
        for slot in slots if late else ():
            slot.report.timed_out = slot.report.limit_reached = True
        return not late
