"""Lays out the benchmark's results: an overview, then each track's tests, and its figures by group."""

import itertools
from typing import Any

from listdec_jax.corpora import manifest
from listdec_jax.evaluation.compare.output import MethodComparison, Section, section_of


def heading(version: int | None) -> str:
    return f"Benchmark {version}" if version else f"NOT benchmark {manifest.VERSION} (lists are missing)"


class BenchmarkResults(MethodComparison):
    """The result of `benchmark`. It prints, saves and plots as that of `compare` does."""

    def sections(self) -> list[Section]:
        tests = self.results["tests"]
        sections = [self._overview()] if len(tests) > 1 else []
        for track, of_track in itertools.groupby(tests, lambda test: test["track"]):
            listed = list(of_track)
            sections += [section_of(test, self.results["baseline"]) for test in listed]
            sections[-1].notes.extend(self._notes(track, listed[0]["methods"]))
            sections.append(self._by_group(track, listed))
        return sections

    def _overview(self) -> Section:
        tests = self.results["tests"]
        columns = [{row["method"]: _percent(row) for row in test["methods"]} for test in tests]
        names = dict.fromkeys(itertools.chain(*columns))
        seen = {row["method"] for test in tests for row in test["methods"] if row["seen_clips"]}
        rows = [
            [name + " (!)" * (name in seen), *(column.get(name, "") for column in columns)] for name in names
        ]
        notes = ["(!) It was trained or chosen on some of these clips."] * bool(seen)
        return Section(
            self._title("accuracy (%)"), [["Method", *(test["name"] for test in tests)], *rows], notes
        )

    def _by_group(self, track: str, tests: list[dict[str, Any]]) -> Section:
        rows = [
            [
                f"{test['name'].removeprefix(f'{track}, ')}, {group}" if len(tests) > 1 else group,
                figures["lists"],
                *(_percent(row["groups"][group]) for row in test["methods"]),
            ]
            for test in tests
            for group, figures in test["methods"][0]["groups"].items()
        ]
        header = ["Group", "Lists", *(row["method"] for row in tests[0]["methods"])]
        return Section(self._title(f"{track}, accuracy (%) by group"), [header, *rows], [])

    def _title(self, subject: str) -> str:
        return f"{heading(self.results['version'])}, {subject}, on the {self.results['split']} clips"

    def _notes(self, track: str, rows: list[dict[str, Any]]) -> list[str]:
        timed = sorted((row["timed"], row["method"]) for row in rows if row.get("timed"))
        ways = itertools.groupby(timed, lambda pair: pair[0])
        notes = [
            "Times: "
            + "; ".join(f"{way} ({', '.join(name for _, name in named)})" for way, named in ways)
            + "."
        ]
        if track == "receiver":
            notes.append(_how_often(self.results["split"]))
        return notes if timed else notes[1:]


def _percent(figures: dict[str, Any]) -> str:
    return f"{100 * figures['accuracy']:.1f}"


def _how_often(split: str) -> str:
    counts = manifest.encounters(manifest.config_name("receiver", split))
    shares = [
        f"{case} {counts.get(f'{case}: lists', 0)} of {count:,}"
        for key, count in counts.items()
        if (case := key.removesuffix(": damaged packets")) != key
    ]
    return f"Damaged packets that gave such a list, by codec and link: {'; '.join(shares)}."
