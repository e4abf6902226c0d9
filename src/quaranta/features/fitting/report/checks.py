"""The chapter on how often a fit's bands hold the counts, and the report's verdict on the fit."""

from collections.abc import Iterator, Sequence

import pandas as pd

from quaranta.features.fitting.posteriors import DISTRUST, UNCONFIRMED, FitResult
from quaranta.features.fitting.self_check import Comparison, SelfCheck
from quaranta.features.fitting.verdict import WHERE, coverage, unconfirmed
from quaranta.inference.posterior import Posterior
from quaranta.report import words
from quaranta.report.charts.curves import curves
from quaranta.report.charts.spec import Chart
from quaranta.report.frames import QUANTILES, capitalised
from quaranta.report.page import Block, Chapter, Figure, Part, Text, TextTable, Trust

METHOD = (
    "Each week's count is set beside the counts that the fit expects, with their noise. Sound "
    "bands hold about 95 % and 50 % of the held-out weeks, which the fit did not see, and at least "
    "as many of the fitted ones. Held-out weeks are compared with the baseline. Weeks and "
    "places tend to miss together, so a miss counts only if the fit's own runs seldom miss as much."
)
IN_ORDER = ("lower_95", "lower_50", "median", "upper_50", "upper_95")


def checks(fit: FitResult) -> Part:
    check = fit.check
    assert check is not None
    rows = [
        {
            "Counts": f"{each.observed.source.name}, {WHERE[each.level]}",
            "Weeks": "held out" if held_out else "fitted",
            "In the 95 % band": coverage(each),
            "In the 50 % band": coverage(each, 50),
            "Verdict": _outcome(each, check),
        }
        for held_out in (False, True)
        for each in check.of_fitted_sets(held_out=held_out)
    ]
    blocks: list[Block] = [Text(METHOD), TextTable(pd.DataFrame(rows)), *_held_out(check)]
    chapter = Chapter("Do the bands hold the counts?", blocks if rows else [])
    findings = list(_finding(check))
    if check.doubts() and not fit.posterior.about.get(DISTRUST):
        findings.append(f"Later counts leave this fit in doubt. {unconfirmed(check)}")
    return Part([chapter], findings, tables={"checks.csv": check.table})


def trust(posterior: Posterior, warnings: Sequence[str], check: SelfCheck | None = None) -> Trust:
    """Returns the verdict that heads the report and the live page."""
    if posterior.problems:
        return Trust("Do not rely on this fit.", "It has not converged.", "unsound")
    if posterior.about.get(DISTRUST):
        return Trust("Do not rely on this fit.", "It misses the counts.", "unsound")
    seen = f"It saw counts up to {words.day(posterior.last_observed)}."
    if DISTRUST not in posterior.about:
        return Trust("This fit has no record of checks.", seen, "unchecked")
    if warnings:
        return Trust(
            "The fit passed its checks, but for other values than these.", seen, "unchecked"
        )
    if check and check.faults(held_out=True):
        verdict = "The fit holds its own counts, but later ones left the baseline's bands."
        return Trust(verdict, f"{seen} {unconfirmed(check)}", "unchecked")
    if doubt := unconfirmed(check) if check else posterior.about.get(UNCONFIRMED):
        return Trust("Later counts leave this fit in doubt.", f"{seen} {doubt}", "unchecked")
    told = [seen, *(_finding(check) if check else ())]
    return Trust("The fit passed its checks.", " ".join(told), "sound")


def weekly_chart(rows: pd.DataFrame, name: str, *, log: bool = False) -> Chart:
    """Charts one area's rows of checks.csv."""
    rows = rows.rename(columns={"date": "x", **dict(zip(IN_ORDER, QUANTILES, strict=True))})
    dots, title = rows[["x"]].assign(value=rows["observed"]), f"{capitalised(name)}, by week"
    bands = rows[list(QUANTILES)].clip(lower=0.5 if log else None).assign(x=rows["x"])
    return curves(bands, y_title=title, observed=dots, log=log)


def _outcome(comparison: Comparison, check: SelfCheck) -> str:
    if any(each.comparison is comparison for each in check.faults(held_out=comparison.held_out)):
        return "fails"
    return "in doubt" if any(each.comparison is comparison for each in check.doubts()) else "passes"


def _finding(check: SelfCheck) -> Iterator[str]:
    shares = [
        f"{words.percent(sum(c.inside() for c in own) / sum(len(c.table) for c in own))} of the "
        f"{weeks} weekly counts"
        for weeks, held_out in (("fitted", False), ("held-out", True))
        if (own := check.of_fitted_sets(held_out=held_out))
    ]
    if shares:
        yield f"The 95 % bands hold {words.listing(shares)}."


def _held_out(check: SelfCheck) -> Iterator[Figure]:
    for later in (each for each in check.of_fitted_sets(held_out=True) if each.level == "all"):
        name, table = later.observed.source.name, check.table
        rows = table[(table["observations"] == name) & (table["place"] == "all")]
        if len(rows) > 1:
            yield Figure(
                f"held-out-{name}",
                f"{capitalised(name)}, held out: the 95 % band holds {coverage(later)} weeks",
                weekly_chart(rows, name),
                f"The fit saw no count from the week to {words.day(later.table['date'].min())} on.",
            )
