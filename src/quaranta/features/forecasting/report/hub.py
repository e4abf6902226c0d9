"""This module adds a hub's files to the report, and says what they hold and lack."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from quaranta.features.forecasting.constants import WEEKS_AHEAD
from quaranta.features.forecasting.hub import Hub
from quaranta.features.forecasting.prediction import Prediction
from quaranta.geography.geography import ALL
from quaranta.report import words
from quaranta.report.hubverse.files import writers
from quaranta.report.hubverse.requests import Request
from quaranta.report.hubverse.wording import describe, warnings_about
from quaranta.report.page import Part
from quaranta.time_units import ONE_WEEK


def hub_part(
    hub: Hub | None, predictions: Sequence[Prediction], files: Mapping[str, pd.DataFrame]
) -> Part:
    if hub is None:
        return Part()
    served = {each: requests for each in predictions if (requests := hub.requests(each.reported))}
    warnings = []
    if idle := [words.day(each.last) for each in predictions if each not in served]:
        warnings.append(
            f"The hub has no round for counts that end on {words.listing(idle, 3)}, so no file."
        )
    if not served:
        return Part(warnings=warnings)
    late = [
        each
        for each, (request, *_) in served.items()
        if each.date > max(each.last + ONE_WEEK, request.submission.round.date)
    ]
    if late:
        warnings.append(
            f"By {words.day(late[-1].date)} the counts still ended on {words.day(late[-1].last)}. "
            "The hub's file is for the round that follows those counts, which had passed."
        )
    latest, requests = list(served.items())[-1]
    submission = requests[0].submission
    finding = (
        f"The hub's file for the round of {words.day(submission.round.date)} has "
        f"{words.listing(describe(requests))}. Its horizon 1 ends on "
        f"{words.day(submission.end_of(1))}."
    )
    warnings += [*warnings_about(requests), *_doubts(hub, latest, requests)]
    return Part(findings=[finding], warnings=warnings, files=writers(files))


def _doubts(hub: Hub, prediction: Prediction, requests: Sequence[Request]) -> Iterator[str]:
    written = hub.areas_written(requests, prediction.reported).values()
    if left := [area for area in prediction.places if area not in (*written, ALL)]:
        yield f"The hub has no location for {words.listing(left, 4)}: left out."
    reach = requests[0].submission.horizon_of(prediction.last) + WEEKS_AHEAD
    if far := [repr(request.task.target) for request in requests if request.weeks[-1] > reach]:
        yield (
            f"For {words.listing(far)}, the weeks after the forecast follow the counts of earlier "
            "years. The track record says nothing of those."
        )
