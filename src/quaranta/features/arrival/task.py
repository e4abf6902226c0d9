"""The study's `[delays]`: the lags that were observed, beside those that the model predicts."""

import numpy as np
import pandas as pd

from quaranta.errors import Problems, unknown
from quaranta.features.arrival.delays import arrival_delays, observed_delays
from quaranta.features.arrival.section import DelaysSection
from quaranta.features.scenarios.result import MEDIAN, QUANTILES, StudyResults
from quaranta.geography.series import read_series
from quaranta.study.study import Scenario, Study


def read_delays(study: Study, section: DelaysSection) -> tuple[Scenario, pd.Series | None]:
    """The scenario that predicts the delays, and those observed if the data are at hand."""
    with study.reading(), Problems() as problems, problems.at("delays"):
        if section.scenario not in study.cases:
            raise unknown("scenario", section.scenario, study.cases)
        case = study.cases[section.scenario]
        geography, dataset = case.simulation.geography, case.built.setup.geography.dataset
        if section.observed is None or study.sources.is_unmeasured(section.observed, dataset):
            return case, None
        table = study.sources.table(section.observed, dataset)
        rows = read_series(geography, table, [section.column])
        totals = rows.pivot(index="date", columns="place", values=section.column)
        population = {area: geography.residents[geography.areas[area]].sum() for area in totals}
        until = section.until and pd.Timestamp(section.until)
        return case, observed_delays(totals.loc[:until], pd.Series(population))


def add_delays(outcome: StudyResults, section: DelaysSection) -> None:
    """As delays.csv, and as the figures `delay` and `predicted_delay` of that scenario."""
    case, observed = read_delays(outcome.study, section)
    result, geography = outcome.results[case.name], case.simulation.geography
    usual = geography.grouping("region" if geography.regions else "place").labels
    areas = list(usual if observed is None else observed.index)
    table = pd.DataFrame(
        {"delay": observed, "predicted_delay": arrival_delays(result.run, areas)}, dtype=float
    )
    for name, delays in table.items():
        quantiles = np.full((len(QUANTILES), len(geography.areas)), np.nan)
        quantiles[MEDIAN] = delays.reindex(geography.areas)
        result.quantiles["figure", str(name)] = quantiles
    ordered = table.sort_values(["delay", "predicted_delay"])
    outcome.tables["delays.csv"] = ordered.rename_axis("place").reset_index()
