"""Choosing among the candidates of a picture's damaged packets: validate, then score what is left."""

import math
import time
from collections.abc import Callable, Iterable

import numpy as np

from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.decoding.validation import Validation, validate
from listdec_jax.link import payloads
from listdec_jax.repair.choose import context_frame
from listdec_jax.repair.listing import Option
from listdec_jax.repair.order import Slot
from listdec_jax.repair.settings import RepairSettings
from listdec_jax.scoring.base import Scorer

BEAM = 4
_TRY_ALL = 32  # combinations that are all validated rather than pruned by the scorer
_SCORED_AT_ONCE = 16

Guess = dict[int, Option]  # an option for each repairable slot, by its place in the picture


class PictureRepair:
    """Damaged packets are settled in order, keeping a few guesses, so their costs add and do not multiply."""

    def __init__(
        self, slots: list[Slot], sandbox: Sandbox, scorer: Callable[[], Scorer], settings: RepairSettings
    ) -> None:
        self._slots, self._sandbox, self._scorer, self._settings = slots, sandbox, scorer, settings
        self._damaged = [place for place, slot in enumerate(slots) if slot.options]
        self._deadline = math.inf
        self._scored = False

    def run(self) -> list[bytes]:
        """The picture's NAL units. Fills in the reports."""
        guesses, validation = self._search() if self._damaged else ([{}], Validation([0], True))
        survivors = [guesses[i] for i in validation.survivors]
        best = self._ranked(survivors)[0] if survivors else guesses[0]
        for place, slot in enumerate(self._slots):
            if slot.report and slot.options:
                slot.report.flipped_bits = best[place].flipped_bits
                left = {guess[place].packet.payload for guess in survivors}
                slot.report.after_decoding = len(left) if validation.passed else 0
                slot.report.chosen_by = self._reason(slot, validation, len(left))
                sure = validation.passed or slot.report.after_headers == 1
                slot.report.outcome = "repaired" if sure else "guessed"
            elif slot.report:
                slot.report.outcome = "kept" if self._settings.keep_unrepaired else "dropped"
        return self._units(best)

    def _search(self) -> tuple[list[Guess], Validation]:
        guesses = [{place: self._slots[place].options[0] for place in self._damaged}]
        open_places = [place for place in self._damaged if len(self._slots[place].options) > 1]
        try_all = math.prod(len(self._slots[place].options) for place in open_places) <= _TRY_ALL
        for place, following in zip(open_places, [*open_places[1:], None]):
            guesses = _varied(guesses, place, self._slots[place].options)
            if following is not None and not try_all:
                guesses = self._pruned(guesses, place, following)
        validation = self._validate(guesses)
        # The true packet has more wrong bits than the first tier assumed, unless something else is amiss.
        complete = not any(slot.unrepaired or slot.after_gap for slot in self._slots)
        for place in self._damaged if complete and not validation.passed else []:
            for tier in self._slots[place].more_tiers:
                if (again := self._validate(others := _varied(guesses[:1], place, tier), place)).passed:
                    return others, again
                if not self._in_time():
                    break
        return guesses, validation

    def _pruned(self, guesses: list[Guess], place: int, following: int) -> list[Guess]:
        """The best few, judged on the picture up to the next packet in doubt."""
        codec = self._sandbox.codec
        ends = [
            i for i in range(place, following) if payloads.ends_unit(self._slots[i].packet.payload, codec)
        ]
        self._start_clock()
        if ends and self._settings.validate:
            starts = [self._units(guess, ends[-1] + 1) for guess in guesses]
            found = validate(self._sandbox, starts, self._trusted(), self._in_time, partial=True)
            guesses = [guesses[i] for i in found.survivors] or guesses
        return self._ranked(guesses)[:BEAM] if len(guesses) > BEAM else guesses

    def _validate(self, guesses: list[Guess], place: int | None = None) -> Validation:
        if place is None:
            self._start_clock()
        pictures = [self._units(guess) for guess in guesses]
        if self._settings.validate:
            return validate(self._sandbox, pictures, self._trusted(), self._in_time)
        decodable = [
            i for i, picture in enumerate(pictures) if self._in_time() and self._sandbox.decode(picture)
        ]
        return Validation(decodable, bool(decodable))

    def _ranked(self, guesses: list[Guess]) -> list[Guess]:
        """Best first; a tie, or the end of the time, leaves them in order of likelihood."""
        pictures = [self._units(guess) for guess in guesses]
        if all(picture == pictures[0] for picture in pictures):
            return guesses
        scorer, scores = self._scorer(), np.full(len(guesses), -np.inf)
        self._start_clock()
        self._scored = True
        for start in range(0, len(guesses), _SCORED_AT_ONCE):
            numbered = enumerate(pictures[start : start + _SCORED_AT_ONCE], start)
            frames = {i: frame for i, picture in numbered if (frame := self._sandbox.decode(picture))}
            if frames:
                first = min(frames)
                alike = {i: frame for i, frame in frames.items() if frame.shape == frames[first].shape}
                previous = context_frame(self._sandbox, pictures[first], frames[first])
                scores[list(alike)] = scorer.score(list(alike.values()), previous)
            if not self._in_time():
                break
        return [guesses[i] for i in np.argsort(-scores, kind="stable")]

    def _units(self, guess: Guess, count: int | None = None) -> list[bytes]:
        stream: list[bytes | None] = []
        for place, slot in enumerate(self._slots[:count]):
            dropped = slot.unrepaired and not self._settings.keep_unrepaired
            payload = guess[place].packet.payload if place in guess else slot.packet.payload
            stream += [None] * slot.after_gap + [None if dropped else payload]
        return list(payloads.depacketise(stream, self._sandbox.codec))

    def _trusted(self) -> set[bytes]:
        """Units that arrived clean, unless a parameter set that they depend on did not."""
        codec = self._sandbox.codec
        suspects = [
            u for i in self._damaged for u in payloads.unit_starts(self._slots[i].packet.payload, codec)
        ]
        if any(codec.nal_type(unit) in codec.parameter_sets for unit in suspects):
            return set()
        return set(
            payloads.depacketise((None if s.options else s.packet.payload for s in self._slots), codec)
        )

    def _reason(self, slot: Slot, validation: Validation, left: int) -> str:
        assert slot.report
        if slot.report.after_headers == 1:
            return "only candidate"
        if self._scored and left > 1:
            return "scorer"
        if len(slot.options) == 1 and slot.report.flipped_bits == slot.options[0].flipped_bits:
            return "likelihood"
        if validation.passed:
            return "picture hash" if validation.by_hash else "validation"
        return "scorer" if self._scored else "first"

    def _start_clock(self) -> None:
        self._deadline = time.monotonic() + self._settings.seconds

    def _in_time(self) -> bool:
        if time.monotonic() < self._deadline:
            return True
        for slot in self._slots:
            if slot.report and slot.options:
                slot.report.limit_reached = True
        return False


def _varied(guesses: list[Guess], place: int, options: Iterable[Option]) -> list[Guess]:
    return [guess | {place: option} for guess in guesses for option in options]
