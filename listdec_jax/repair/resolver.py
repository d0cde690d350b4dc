"""The resolver, which settles the doubtful packets of an access unit by decoding their candidates.

`Resolver` goes through the access unit a slice at a time, and says how sure each repair is. For each slice, a
`SliceSearch` looks for the hypotheses, or combinations of candidates, that make it valid.
"""

import functools
import itertools
import math
import time
from collections.abc import Callable
from typing import NamedTuple

from listdec_jax.bitstream.picture_hash import has_binding_hash
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.decoding.validation import Validation, contradicts_hash, validate
from listdec_jax.repair.access_units import Draft, Group, Hypothesis
from listdec_jax.repair.candidate_list import GUESSED_ODDS, REPAIRED_ODDS, Candidate, ErrorHistory, Search
from listdec_jax.repair.jitter_buffer import BufferedPacket
from listdec_jax.repair.select import best_first
from listdec_jax.repair.settings import RepairSettings
from listdec_jax.scoring.base import Scorer

_BEAM_WIDTH = 4  # hypotheses that the scorer keeps after each packet, where there are too many to try all
_VALIDATED_AT_ONCE = 8
# If fewer wrong hypotheses than this are expected to pass, the search ends at the first batch with a pass.
_NEGLIGIBLE_FALSE_PASSES = 0.1
# Scoring a picture of this size or more counts as one decoding. Smaller ones count as less, down to a floor.
_FULL_COST_PIXELS = 1280 * 720
_MIN_SCORING_COST = 1 / 8


class SearchResult(NamedTuple):
    """Says what a search for a valid slice found."""

    survivors: list[Hypothesis]
    validation: Validation | None = None  # the last one; None if there was too much to try, or no time
    hypothesis_count: int = 0


class Resolver:
    """Settles the doubtful packets of one access unit. The sandbox must have decoded all those before it."""

    def __init__(
        self,
        draft: Draft,
        sandbox: Sandbox,
        get_scorer: Callable[[], Scorer],
        settings: RepairSettings,
        error_history: ErrorHistory,
    ) -> None:
        self._draft = draft
        self._sandbox = sandbox
        self._get_scorer = get_scorer
        self._settings = settings
        self._error_history = error_history
        self._deadline = time.monotonic() + settings.seconds

    def resolve(self) -> None:
        """Chooses candidates in the draft, and fills in the reports of its damaged packets."""
        draft = self._draft
        # A parameter set decodes to nothing by itself, so a doubtful one is tried with the next slice.
        doubtful_sets: list[BufferedPacket] = []
        for group in draft.groups:
            doubtful = [packet for packet in group if not packet.trusted]
            can_decode = draft.is_whole(group) and all(map(self._find_tier, doubtful))
            if can_decode and draft.may_hold_slice(group):
                self._settle_by_decoding(doubtful_sets, doubtful, group)
                doubtful_sets = []
            elif can_decode and draft.may_hold_parameter_set(group):
                doubtful_sets += doubtful
            else:
                self._settle_by_odds(doubtful)
        self._settle_by_odds(doubtful_sets)
        self._check_picture_hash()

    def _find_tier(self, packet: BufferedPacket, skip_present: bool = False) -> bool:
        """Finds a packet a tier whose headers fit its place, and returns whether there is one."""
        assert packet.candidate_list

        def is_worthwhile(search: Search) -> bool:
            worthwhile = self._error_history.is_worthwhile(search) and self._in_time([packet])
            packet.report.limit_reached |= not worthwhile
            return worthwhile

        if packet.candidates and not skip_present and self._narrow_tier(packet):
            return True
        while packet.candidate_list.advance(is_worthwhile):
            if self._narrow_tier(packet):
                return True
        return False

    def _narrow_tier(self, packet: BufferedPacket) -> bool:
        """Keeps the candidates whose headers fit the packet's place, and returns whether any is left.

        The sequence number must fit. The timestamp must fit only if that leaves a candidate.
        """
        assert packet.candidate_list and packet.epoch
        sequences = {packet.sequence}
        if not packet.epoch.seen:  # no trusted packet vouches for its place
            sequences.add(packet.rtp.sequence)
        trusted_times = {other.rtp.timestamp for other in self._draft.packets if other.trusted}
        times = trusted_times or {packet.rtp.timestamp}
        in_place = [candidate for candidate in packet.candidates if candidate.rtp.sequence in sequences]
        on_time = [candidate for candidate in in_place if candidate.rtp.timestamp in times]
        packet.candidate_list.tier = on_time or in_place
        return bool(packet.candidates)

    def _settle_by_decoding(
        self, in_sets: list[BufferedPacket], in_slice: list[BufferedPacket], group: Group
    ) -> None:
        """Settles the doubtful packets of one slice's group, and those of the parameter sets before it."""
        doubtful = in_sets + in_slice
        if not doubtful:
            return
        search = SliceSearch(self._draft, group[-1], self._sandbox, self._get_scorer, self._settings)
        first_result = search.run(doubtful, self._in_time)
        result = first_result
        if first_result.validation and not first_result.survivors:
            result = self._search_later_tiers(search, doubtful) or first_result
        if not result.survivors or not result.validation:
            self._settle_by_odds(doubtful, first_result.validation)
            return

        best = search.best_first(result.survivors)[0]
        for packet, candidate in best.items():
            if packet in in_slice and not self._draft.corrects_only_beside_slices(group, best, packet):
                false_pass = result.validation.false_pass * result.hypothesis_count / len(packet.candidates)
            else:
                # A valid slice says little about the parameter sets, and nothing about what came with them.
                false_pass = 1
            self._accept(packet, candidate, result.survivors, min(false_pass, 1), result.validation.by_hash)

    def _search_later_tiers(
        self, search: "SliceSearch", doubtful: list[BufferedPacket]
    ) -> SearchResult | None:
        """Tries the later tiers of one packet after another, and returns the first result with survivors.

        Some packet has more wrong bits than its tier assumed, most likely the one that was least sure.
        """
        least_sure_first = sorted(doubtful, key=self._odds, reverse=True)
        for packet in least_sure_first:
            assert packet.candidate_list
            # With broken references, a failure does not speak against a candidate that is sure by itself.
            if not self._draft.intact and self._odds(packet) < REPAIRED_ODDS:
                continue
            first_tier = packet.candidates
            while search.budget > 0:
                if not self._find_tier(packet, skip_present=True):
                    break
                result = search.run(doubtful, self._in_time)
                if result.survivors:
                    return result
            packet.candidate_list.tier = first_tier
        return None

    def _accept(
        self,
        packet: BufferedPacket,
        candidate: Candidate,
        survivors: list[Hypothesis],
        false_pass: float,
        by_hash: bool,
    ) -> None:
        """Chooses a candidate that passed validation, as a wrong one does with the chance `false_pass`."""
        payloads_left = len({hypothesis[packet].rtp.payload for hypothesis in survivors})
        packet.report.after_decoding = payloads_left
        odds = max(self._error_history.odds_against(candidate) * false_pass, payloads_left - 1)
        if payloads_left > 1:
            chosen_by = "scorer"
        elif packet.report.after_headers == 1:
            chosen_by = "only candidate"
        elif len(packet.candidates) == 1 and candidate.has_soft_bits:
            chosen_by = "likelihood"
        elif by_hash:
            chosen_by = "picture hash"
        elif self._settings.validate:
            chosen_by = "validation"
        else:
            chosen_by = "first"
        self._choose(packet, candidate, odds, chosen_by)

    def _settle_by_odds(self, doubtful: list[BufferedPacket], failed: Validation | None = None) -> None:
        """Gives each packet that decoding could not settle its likeliest candidate, if the odds allow.

        `failed` is the validation that their candidates failed, if there was one. Then one of the candidates
        is wrong, or else the references are.
        """
        # Without references or parameter sets nothing may decode, and then nothing was checked.
        was_checked = failed is not None and (self._draft.intact or bool(failed.survivors))
        refuted = max(doubtful, key=self._odds) if was_checked and self._draft.intact else None
        # These are taken first, because settling one packet changes the error history.
        all_odds = [max(self._odds(packet), len(packet.candidates) - 1) for packet in doubtful]
        for packet, odds in zip(doubtful, all_odds):
            packet.report.after_decoding = 0
            if odds < GUESSED_ODDS and packet is not refuted:
                least_odds = REPAIRED_ODDS if was_checked else 0.0  # what failed a check is at best a guess
                chosen_by = "only candidate" if packet.report.after_headers == 1 else "likelihood"
                self._choose(packet, packet.candidates[0], max(odds, least_odds), chosen_by)
            else:
                packet.report.outcome = "kept" if self._settings.keep_unrepaired else "dropped"
                self._draft.intact = False
                self._error_history.note_beyond_repair()

    def _choose(self, packet: BufferedPacket, candidate: Candidate, odds: float, chosen_by: str) -> None:
        """Puts a candidate in the draft, as a repair or as a guess according to the odds against it."""
        self._draft.chosen[packet] = candidate
        if odds < REPAIRED_ODDS:
            packet.report.settle("repaired", candidate.flipped_bits, chosen_by, odds)
            packet.rtp = candidate.rtp
            packet.trusted = True
            self._error_history.note_repaired(candidate)
        else:
            packet.report.settle("guessed", candidate.flipped_bits, chosen_by, odds)
            self._draft.intact = False

    def _check_picture_hash(self) -> None:
        """Calls every repair a guess if the picture contradicts its hash, even one taken without decoding."""
        draft = self._draft
        if not (draft.chosen and draft.intact and self._settings.validate):
            return
        nal_units = draft.nal_units()
        if has_binding_hash(nal_units, draft.codec) and contradicts_hash(self._sandbox, nal_units):
            draft.intact = False
            for packet in draft.chosen:
                packet.report.outcome = "guessed"
                packet.report.risk = None

    def _odds(self, packet: BufferedPacket) -> float:
        """Returns the odds against the packet's likeliest candidate."""
        return self._error_history.odds_against(packet.candidates[0]) if packet.candidates else math.inf

    def _in_time(self, packets: list[BufferedPacket]) -> bool:
        """Tells whether the access unit has time left. If not, the reports of these packets say so."""
        if time.monotonic() <= self._deadline:
            return True
        for packet in packets:
            packet.report.timed_out = True
            packet.report.limit_reached = True
        return False


class SliceSearch:
    """Looks for the hypotheses that make one slice valid. `budget` is the number of decodings it has left."""

    def __init__(
        self,
        draft: Draft,
        slice_end: BufferedPacket,
        sandbox: Sandbox,
        get_scorer: Callable[[], Scorer],
        settings: RepairSettings,
    ) -> None:
        self.budget = settings.max_candidates
        self._draft = draft
        self._slice_end = slice_end
        self._sandbox = sandbox
        self._get_scorer = get_scorer
        self._validates = settings.validate

    def run(
        self, doubtful: list[BufferedPacket], in_time: Callable[[list[BufferedPacket]], bool]
    ) -> SearchResult:
        """Validates combinations of the packets' present tiers, as long as they are `in_time`."""
        hypotheses = self._hypotheses(doubtful)
        validation = None
        for start in range(0, len(hypotheses), _VALIDATED_AT_ONCE):
            if not in_time(doubtful):
                return SearchResult([])
            batch = hypotheses[start : start + _VALIDATED_AT_ONCE]
            validation = self._validate(batch)
            if not validation.passed:
                continue
            rivals_may_pass = validation.false_pass * len(hypotheses) > _NEGLIGIBLE_FALSE_PASSES
            if rivals_may_pass and start + len(batch) < len(hypotheses):
                batch = hypotheses[start:]
                validation = self._validate(batch)
            return SearchResult([batch[index] for index in validation.survivors], validation, len(hypotheses))
        return SearchResult([], validation, len(hypotheses))

    def best_first(
        self, hypotheses: list[Hypothesis], packets: list[BufferedPacket] | None = None
    ) -> list[Hypothesis]:
        """Sorts hypotheses by their pictures' scores. Decoding takes `packets`, or ends with the slice."""
        packets = packets or self._draft.up_to(self._slice_end)
        versions = [self._draft.nal_units(hypothesis, packets) for hypothesis in hypotheses]
        if all(version == versions[0] for version in versions):
            return hypotheses
        self.budget -= math.ceil(len(hypotheses) * self._scoring_cost)
        return [hypotheses[index] for index in best_first(self._sandbox, versions, self._get_scorer())]

    @functools.cached_property
    def _scoring_cost(self) -> float:
        """The cost of scoring one picture, in decodings. A small one is cheaper to score than to fork for."""
        picture = self._sandbox.decode(self._draft.nal_units())
        if not picture:
            return 1
        return min(max(picture.y.size / _FULL_COST_PIXELS, _MIN_SCORING_COST), 1)

    def _hypotheses(self, doubtful: list[BufferedPacket]) -> list[Hypothesis]:
        """Returns every combination of candidates if the budget allows, or else a beam's, or else none."""
        tiers = [packet.candidates for packet in doubtful]
        if math.prod(map(len, tiers)) <= self.budget:
            return [dict(zip(doubtful, combination)) for combination in itertools.product(*tiers)]
        ambiguous = [packet for packet in doubtful if len(packet.candidates) > 1]
        pictures_to_score = _BEAM_WIDTH * sum(len(packet.candidates) for packet in ambiguous)
        if ambiguous and pictures_to_score * self._scoring_cost <= self.budget:
            return self._beam_search(doubtful, ambiguous)
        for packet in doubtful:
            packet.report.limit_reached = True
        return []

    def _beam_search(
        self, doubtful: list[BufferedPacket], ambiguous: list[BufferedPacket]
    ) -> list[Hypothesis]:
        """Extends hypotheses by one ambiguous packet at a time, and lets the scorer keep the best few."""
        hypotheses = [{packet: packet.candidates[0] for packet in doubtful}]
        for packet, next_ambiguous in itertools.zip_longest(ambiguous, ambiguous[1:]):
            hypotheses = [
                hypothesis | {packet: candidate}
                for hypothesis in hypotheses
                for candidate in packet.candidates
            ]
            if next_ambiguous and len(hypotheses) > _BEAM_WIDTH:
                decided = self._draft.up_to(next_ambiguous)[:-1]
                hypotheses = self.best_first(hypotheses, decided)[:_BEAM_WIDTH]
        return hypotheses

    def _validate(self, hypotheses: list[Hypothesis]) -> Validation:
        """Decodes the access unit up to the slice's end under each hypothesis, and says which are valid."""
        draft = self._draft
        packets = draft.up_to(self._slice_end)
        later_groups = [group for group in draft.groups if group[0] not in packets]
        rest_is_trusted = all(packet.trusted for group in later_groups for packet in group)
        ends_picture = rest_is_trusted and not any(map(draft.may_hold_slice, later_groups))
        if ends_picture:
            packets = draft.packets  # what follows the last slice may be a picture hash
        versions = [draft.nal_units(hypothesis, packets) for hypothesis in hypotheses]
        self.budget -= len(hypotheses)

        if not self._validates:
            pictures = self._sandbox.decode_each(versions)
            decodable = [index for index, picture in enumerate(pictures) if picture]
            return Validation(decodable, passed=bool(decodable))
        outside_slice = [packet for group in draft.groups if self._slice_end not in group for packet in group]
        return validate(
            self._sandbox,
            versions,
            trusted=draft.nal_units(packets=outside_slice),
            partial=draft.maybe_unfinished or not ends_picture,
            hash_binds=draft.intact and ends_picture,
            received=draft.nal_units(packets=packets),
            after_loss=not draft.intact,
        )
