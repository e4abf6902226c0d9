'''The `Feature` record, by which a package declares its keys, checks, commands and report.

To add a feature, make a package under `features/` with a `feature.py` like this one, and add the
line that imports its record to `quaranta/registry.py`:

    from __future__ import annotations

    from typing import TYPE_CHECKING

    from quaranta.framework.feature import Command, Feature, Results
    from quaranta.framework.invocation import Invocation

    if TYPE_CHECKING:
        from quaranta.report.page import Parts


    def census(call: Invocation, per: int = 1) -> None:
        """Count the study's residents.

        Example: quaranta census reopening --per 1000
        """
        study = call.open_study()
        session = call.begin(study, per)
        residents = float(study.baseline.simulation.geography.residents.sum())
        session.publish(study, Results().adding(CENSUS, residents / per))


    def _report(residents: float) -> Parts:
        from quaranta.report.page import Part, Rank

        return [(Rank.ANSWER, Part(findings=[f"The census counts {residents:,.0f}."]))]


    CENSUS: Feature[float] = Feature(name="census", commands=[Command(census)], report=_report)

For a feature with keys in the study file, and with work that follows every run, see
`features/arrival/feature.py`. For a command that runs the scenarios, see `features/sweeps/`.
After adding a command, an option or a key, run `scripts/build_reference.py` to update the manual.

`quaranta --help` imports every `feature.py`. To keep it quick, those files import NumPy, pandas,
pydantic and JAX, and the modules that need them, only inside functions.
'''

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar, cast

from quaranta.framework.options import SharedOptions

if TYPE_CHECKING:
    from quaranta.arrays import Array
    from quaranta.engine.results import Run
    from quaranta.inference.priors import ResolvedUnknown
    from quaranta.jobs.workers import Workers
    from quaranta.metrics.metric import Metric
    from quaranta.report.page import Parts
    from quaranta.schema import Section
    from quaranta.study.build import Scenario
    from quaranta.study.setup import CoreKeys
    from quaranta.study.sources import Sources
    from quaranta.study.study import Study

Result = TypeVar("Result")

Step: TypeAlias = Callable[["Results", "Workers"], Result | None]
"""A step makes a feature's result from the results so far, or None if it has nothing to add."""

Extension: TypeAlias = Callable[["Run"], dict[tuple[str, str], "Array"]]
"""An extension reduces the run of one draw to further arrays, each named by kind and name."""


class Event(Enum):
    """An event is work that other features may follow with work and chapters of their own."""

    RUN = auto()
    """The scenarios have been run, by any command. The results hold `SCENARIOS`."""
    FIT = auto()
    """`quaranta fit` has made a posterior. The results hold `FITTING` and `SCENARIOS`."""
    RUN_OF_STORED_FIT = auto()
    """`quaranta run` has used a stored posterior. The results hold `FITTING` and `SCENARIOS`."""
    BACKTEST = auto()
    """`quaranta backtest` has scored its forecasts. The results hold `FORECASTING`."""


@dataclass(frozen=True, kw_only=True)
class Reading:
    """A feature's part in reading a study. None of its functions may import JAX.

    Attributes:
        keys: a section whose fields join the study file. `study.keys(keys)` gives their values.
        prepare: adjusts the study's sources of tables, before any scenario is built.
        prices: lists its priors on what values a run. Each draw of the study's own scenarios
            has a number from each, which its metrics find in `MetricSettings.prices`.
        validate: raises `InputError` if the keys do not suit the study. Every command calls it.
        describe: gives lines under headings, which `quaranta check` prints.
        overview: is like `describe`, but printed ahead of every feature's description.
        warnings: gives what is doubtful before anything is run. Every command prints these.
    """

    keys: type[Section] | None = None
    prepare: Callable[[CoreKeys, Sources], None] | None = None
    prices: Callable[[Study], Sequence[ResolvedUnknown]] | None = None
    validate: Callable[[Study], None] | None = None
    describe: Callable[[Study], Mapping[str, list[str]]] | None = None
    overview: Callable[[Study], Mapping[str, list[str]]] | None = None
    warnings: Callable[[Study], Iterable[str]] | None = None


@dataclass(frozen=True)
class Command:
    """A command of the command line, which works on one study.

    Attributes:
        function: gives the command its name, and its help as the docstring. The first parameter
            takes an `Invocation`. Any others are the command's own options, as Typer reads them.
        shared: the shared options that it takes. Every command also takes STUDY, `--set`,
            `--dataset`, `--seed`, `--device` and `--debug`.
        default_study: the study that it opens if none is named. By default one must be named.
    """

    function: Callable[..., None]
    shared: SharedOptions = SharedOptions.ALL
    default_study: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Feature(Generic[Result]):
    """A feature is one thing that a study can ask for, and `Result` is the type of its answer.

    Attributes:
        name: what messages call it.
        reading: returns its keys and checks. It is a function so that it can import them late.
        commands: the commands that it adds to the command line.
        follows: for each event, a function that returns the step to take after it, or None if the
            study asks for none. It is called before the work begins, so that a fault in the
            feature's keys is told at once.
        metrics: declares further metrics of a scenario, from the study, the scenario, its central
            run and its baseline's. Each is worked out for every draw.
        extensions: gives, from the same four, what else to keep of the first few draws.
        check_draws: refuses, before the work, a fit whose number of draws is too small for it.
        check_priors: makes its result for `quaranta check --prior`.
        report: turns its result into chapters, findings and files. Parts of `Rank.ANSWER` lead.
            The first `brief` among all parts is the first screen, and what the terminal prints.
        caveat: a sentence for the subtitle of any report that holds its result.
    """

    name: str
    reading: Callable[[], Reading] = Reading
    commands: Sequence[Command] = ()
    follows: Mapping[Event, Callable[[Study], Step[Result] | None]] = field(default_factory=dict)
    metrics: Callable[[Study, Scenario, Run, Run], Iterable[Metric]] | None = None
    extensions: Callable[[Study, Scenario, Run, Run], Iterable[Extension]] | None = None
    check_draws: Callable[[Study, int], None] | None = None
    check_priors: Callable[[Study], Result] | None = None
    report: Callable[[Result], Parts] | None = None
    caveat: str = ""


@dataclass(frozen=True)
class Results:
    """The results of a command, by feature. `results[feature]` has that feature's result type."""

    _by_feature: Mapping[Feature[Any], object] = field(default_factory=dict)

    def adding(self, feature: Feature[Result], result: Result) -> Results:
        """Returns these results with the feature's, which replaces any that it had."""
        if feature.report is None:
            raise TypeError(f"The feature {feature.name} has a result, but no `report` for it.")
        return Results({**self._by_feature, feature: result})

    def __contains__(self, feature: Feature[Any]) -> bool:
        return feature in self._by_feature

    def __getitem__(self, feature: Feature[Result]) -> Result:
        return cast(Result, self._by_feature[feature])
