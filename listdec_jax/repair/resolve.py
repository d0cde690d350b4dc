"""Settling a picture's damaged packets, one slice at a time, and saying how sure each repair is."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from listdec_jax.bitstream.picture_hash import has_binding_hash
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.decoding.validation import Validation, contradicts_hash
from listdec_jax.repair import risk
from listdec_jax.repair.grouping import is_whole
from listdec_jax.repair.listing import Option, Search
from listdec_jax.repair.picture import Guess, Picture
from listdec_jax.repair.runs import Slot
from listdec_jax.repair.settings import RepairSettings
from listdec_jax.repair.trying import SliceTrials
from listdec_jax.scoring.base import Scorer


@dataclass
class Resolver:
    picture: Picture
    sandbox: Sandbox
    scorer: Callable[[], Scorer]
    settings: RepairSettings
    errors: risk.ErrorsSeen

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
            tier, suspect = slot.options, self.picture.intact or self._odds(slot) >= risk.REPAIRED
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
            if odds < risk.GUESSED and slot is not refuted:
                reason = "only candidate" if slot.report.after_headers == 1 else "likelihood"
                self._choose(slot, slot.options[0], max(odds, risk.REPAIRED * checked), reason)
                continue
            slot.report.outcome = "kept" if self.settings.keep_unrepaired else "dropped"
            self.picture.intact = False
            self.errors.note(None)

    def _choose(self, slot: Slot, option: Option, odds: float, reason: str) -> None:
        self.picture.chosen[slot] = option
        slot.report.settle("repaired" if odds < risk.REPAIRED else "guessed", option, reason, odds)
        if odds < risk.REPAIRED:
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
