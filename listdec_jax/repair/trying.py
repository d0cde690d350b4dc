"""Finding the combinations of candidates that make one slice sound, within a count of decodings."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.decoding.validation import Validation, validate
from listdec_jax.repair.choose import best_first
from listdec_jax.repair.picture import Guess, Picture
from listdec_jax.repair.runs import Slot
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
