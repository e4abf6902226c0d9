"""This module adds the hub's file to the report, and says what it holds and lacks."""

from collections.abc import Iterator

from quaranta.features.scenario_hub.check import HubPlan
from quaranta.features.scenario_hub.task import HubResult
from quaranta.geography.geography import ALL
from quaranta.report import words
from quaranta.report.hubverse.files import file_name, writers
from quaranta.report.hubverse.wording import describe, warnings_about
from quaranta.report.page import Part, Parts, Rank


def parts(result: HubResult) -> Parts:
    plan = result.plan
    name = file_name(plan.requests, plan.keys.model_id, plan.keys.file_format)
    finding = (
        f"The hub's file, {name}, rests on {result.draws:,} draws that the scenarios share. It has "
        f"{words.listing(describe(plan.requests))}. It counts {words.listing(_sources(plan))}, and "
        f"its horizon 1 ends on {words.day(plan.submission.end_of(1))}."
    )
    warnings = [*warnings_about(plan.requests), *_left_out(plan)]
    part = Part(findings=[finding], warnings=warnings, files=writers({name: result.rows}))
    return [(Rank.METHOD, part)]


def _sources(plan: HubPlan) -> Iterator[str]:
    sources = (cells.source for cells in plan.counts.values())
    yield from dict.fromkeys(f"{s.series} as reported" if s.observed else s.series for s in sources)


def _left_out(plan: HubPlan) -> Iterator[str]:
    matched = {area for cells in plan.counts.values() for area in cells.areas.values()}
    if matched - {ALL}:
        geography = next(iter(plan.counts.values())).source.simulation.geography
        written = {place for area in matched - {ALL} for place in geography.areas[area]}
        if left := [name for at, name in enumerate(geography.ids) if at not in written]:
            yield f"The hub's file has no location for {words.listing(left, 4)}."
