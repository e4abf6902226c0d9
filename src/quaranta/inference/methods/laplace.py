"""The method `map`: the posterior mode, with draws from a corrected Laplace approximation.

1. Find the mode and the Hessian H there, which give the normal distribution N(mode, H⁻¹).
   With a drift, it is the marginal mode of the estimates that all places share (`shared`).
2. Skew it along the estimates that the data know only to within a factor (`transport`).
3. Draw from it, compare each draw with the posterior density, and correct (`importance`).
"""

from quaranta.inference import diagnostics, tuning
from quaranta.inference.approximation.descent import Vector
from quaranta.inference.approximation.importance import CheckedDraws, checked_draws
from quaranta.inference.approximation.mode import Mode
from quaranta.inference.approximation.shared import marginal_mode
from quaranta.inference.approximation.transport import transport_map
from quaranta.inference.fit_problem import FitProblem
from quaranta.inference.methods.base import FitOptions, FittingMethod, Sample
from quaranta.jobs.progress import step

DEFAULT_DRAWS = 1000


class Laplace(FittingMethod):
    """The quick method, which reports the mode and approximates the posterior around it."""

    description = (
        "Values are the posterior's mode. The intervals come from the normal distribution "
        "that fits it there, checked against the posterior and corrected."
    )

    def sample(self, problem: FitProblem, options: FitOptions) -> Sample:
        mode, count = _marginal_mode_of(problem), options.draws or DEFAULT_DRAWS
        with step("Checking the approximation"):
            checked = checked_draws(mode, transport_map(mode), count, options.seed)
        problems, remarks = approximation_verdict(checked)
        return Sample(
            checked.points[None],
            mode=mode.point,
            point_estimate="mode",
            problems=[*diagnostics.mode_problems(mode), *problems],
            remarks=[*remarks, *diagnostics.mode_remarks(mode)],
            log_likelihood=checked.log_likelihood,
            approximation=checked.summary,
        )

    def mode(self, problem: FitProblem) -> Vector:
        return _marginal_mode_of(problem).point


def _marginal_mode_of(problem: FitProblem) -> Mode:
    """Finds the mode, and leaves it with the problem for the checks that follow a fit."""
    joint = problem.find_mode()
    with step("Integrating out any drift"):
        problem.mode = marginal_mode(joint)
    return problem.mode


def approximation_verdict(checked: CheckedDraws) -> tuple[list[str], list[str]]:
    """Returns the problems and the remarks that follow from comparing draws with the posterior."""
    if checked.reweighted:
        return [], []
    weights = f"Pareto k is {checked.pareto_k:.1f}" if checked.pareto_k < 9 else "Pareto k over 9"
    if checked.misfit > tuning.MOST_MISFIT + 2 / checked.unknowns:
        problem = (
            f"The quick method's draws fit worse than the posterior's would ({weights}), so the "
            "intervals may be far out. Use the method `nuts`, or narrower priors."
        )
        return [problem], []
    if checked.unknowns > tuning.FEW_UNKNOWNS:
        remark = (
            "The quick method's intervals are approximate. Its draws fit as well as they should, "
            f"but small errors in {checked.unknowns:,} estimates add up to more than importance "
            f"weights can correct ({weights}). The method `nuts` makes no approximation."
        )
        return [], [remark]
    if checked.effective < tuning.LEAST_EFFECTIVE_SHARE_OF_FEW:
        problem = (
            f"The quick method's draws miss part of the posterior ({weights}), so the intervals "
            "may be too narrow. Use the method `nuts`."
        )
        return [problem], []
    remark = (
        "The quick method's draws are near the posterior but for its tails, which importance "
        f"weights cannot correct ({weights}). The method `nuts` gives surer ends to the intervals."
    )
    return [], [remark]
