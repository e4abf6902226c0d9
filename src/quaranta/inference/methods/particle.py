"""The method `particle`: the posterior of a small outbreak, as the chance process that it is.

1. Start four chains at the best of some guesses from the priors.
2. Warm them up in rounds. After each, fit the proposal to the draws, and add particles and steps a
   day if the filter needs them at the draws' centre.
3. Fix all three, and draw until the chains have converged (`inference.pseudo_marginal`).
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from blackjax.mcmc.random_walk import RWState
from numpy.typing import NDArray

from quaranta.errors import InputError, Problems
from quaranta.inference import diagnostics, tuning
from quaranta.inference.fit_problem import BY_DRAW, FitProblem
from quaranta.inference.methods.base import FitOptions, FittingMethod, Sample
from quaranta.inference.particle_filter import Filter
from quaranta.inference.particles import require_memory
from quaranta.inference.pseudo_marginal import Proposal, Target, state_at, walk
from quaranta.jobs.progress import step

# All were chosen by hand.
DEFAULT_DRAWS = 2000
CHAINS, GUESSES, ROUNDS = 4, 64, 3
FIRST_PARTICLES, MOST_PARTICLES = 128, 4096
REPEATS = 24  # passes of the filter at one point, from which its noise is found
# The variance of the log-likelihood's estimate: past the first, particles are added; past the
# second, a fit cannot be trusted; and past the third, it is not tried.
NOISY, TOO_NOISY, HOPELESS = 1.5, 4.0, 16.0
MOST_UNKNOWNS = 20
OTHER_METHODS = "It is for small outbreaks: use the method `nuts` or `map`."


class Particle(FittingMethod):
    """The method for small counts, which the timing of a few infections decides."""

    description = (
        "The model was fitted in whole people, who are infected and fall ill by chance. Values are "
        "the medians of {draws} draws from four Metropolis-Hastings chains, on a likelihood that "
        "a particle filter estimates. An R-hat near 1 says that the chains agree; ESS is the "
        "number of independent draws that they are worth."
    )

    def sample(self, problem: FitProblem, options: FitOptions) -> Sample:
        _refuse_large(problem)
        chains = _Chains(problem, options)
        with step("Warming up", ROUNDS) as advance:
            for number in range(ROUNDS):
                points = chains.walk(options.warmup)["z"][:, options.warmup // 3 :]
                chains.proposal = chains.proposal.learnt(points.reshape(-1, problem.space.size))
                if number:  # in the first round, the centre may still be far from the counts
                    chains.tune()
                advance(1)
        record: dict[str, NDArray[np.float64]] = {}
        with step("Sampling"):
            # Unless the user gave a number of draws, the chains are extended until they converge.
            for multiple in (1,) if options.draws else (1, *tuning.DRAW_EXTENSIONS):
                wanted = int(np.ceil(multiple * (options.draws or DEFAULT_DRAWS) / CHAINS))
                more = chains.walk(wanted - (record["lp"].shape[1] if record else 0))
                record = {n: np.hstack([record[n], x]) if record else x for n, x in more.items()}
                checks = diagnostics.chain_diagnostics(problem.labelled(record["z"]))
                if not diagnostics.wants_more_draws(checks):
                    break
        points = record.pop("z")
        stats = xr.Dataset({name: (BY_DRAW, table) for name, table in record.items()})
        noise = chains.noise()
        return Sample(
            points,
            problems=[*_noise_problems(noise), *diagnostics.chain_problems(checks, stats)],
            log_likelihood=np.empty(0),  # the counts are not independent, given the estimates
            diagnostics=checks,
            sample_stats=stats,
            approximation={"particles": chains.target.particles, "log_likelihood_sd": noise**0.5},
        )


class _Chains:
    """The chains of one fit, with the target and the proposal that they share."""

    def __init__(self, problem: FitProblem, options: FitOptions) -> None:
        self.problem, self.options, space = problem, options, problem.space
        self.rng = np.random.default_rng(options.seed)
        moments = [
            np.broadcast_to(site.prior.moments, (np.size(site.start), 2))
            for site in space.sites.values()
        ]
        middle, widths = np.concatenate(moments).T
        start = space.start(options.start_from.mode if options.start_from else None)
        particles = options.particles or FIRST_PARTICLES
        require_memory(Filter(problem.density.observed, particles), problem.simulation)
        self.target = Target(problem.density, particles, self._steps_needed(start))
        self.proposal = Proposal(middle, np.diag(widths**2))
        guesses = [start, *self.rng.normal(middle, widths, (GUESSES, space.size))]
        with step("Finding a start"):
            states = [self._state_at(z) for z in guesses]
        self.states = sorted(states, key=lambda each: -float(each.logdensity))[:CHAINS]

    def walk(self, steps: int) -> dict[str, NDArray[np.float64]]:
        """Advances every chain, and returns their records [chain, step]."""
        one = partial(walk, self.target, self.problem.data, self.proposal)
        seeds = self.rng.integers(2**32, size=CHAINS).tolist()
        with ThreadPoolExecutor(self.options.workers.threads) as threads:
            walked = list(threads.map(one, self.states, [steps] * CHAINS, seeds))
        self.states = [state for state, _ in walked]
        return {name: np.stack([each[name] for _, each in walked]) for name in walked[0][1]}

    def noise(self) -> float:
        """Returns the variance of the log-likelihood's estimate at the proposal's centre."""
        found = [self._state_at(self.proposal.centre).logdensity for _ in range(REPEATS)]
        return float(np.var(found, ddof=1))

    def tune(self) -> None:
        """Adds the particles and the steps a day that are needed at the proposal's centre."""
        particles = self.target.particles
        if not self.options.particles and (noise := self.noise()) > NOISY:
            if (least := noise * particles / MOST_PARTICLES) > HOPELESS:
                raise InputError(
                    f"method: the particle filter cannot follow these counts. Even with "
                    f"{MOST_PARTICLES:,} particles its log-likelihood would vary by about "
                    f"{least**0.5:.0f}, where 1 is wanted. {OTHER_METHODS}"
                )
            particles = min(particles * 2 ** int(np.ceil(np.log2(noise))), MOST_PARTICLES)
        substeps = max(self.target.substeps, self._steps_needed(self.proposal.centre))
        if (target := replace(self.target, particles=particles, substeps=substeps)) != self.target:
            require_memory(Filter(target.density.observed, particles), self.problem.simulation)
            self.target = target
            self.states = [self._state_at(np.asarray(each.position[0])) for each in self.states]

    def _state_at(self, z: NDArray[np.float64]) -> RWState:
        return state_at(self.target, self.problem.data, z, int(self.rng.integers(2**32)))

    def _steps_needed(self, z: NDArray[np.float64]) -> int:
        problem, space = self.problem, self.problem.space
        values = problem.data.assumed | space.values(space.estimates(z))
        with Problems() as problems, problems.at("the best fit cannot be run; narrow the priors"):
            run = problem.density.simulation.with_values(values | {"chance": (0, 0)})
            return problem.simulation.substeps or run.steps_needed or 1


def _refuse_large(problem: FitProblem) -> None:
    if problem.space.drift:
        raise InputError(
            f"method: `particle` cannot estimate a drift. Say drift = false. {OTHER_METHODS}"
        )
    if problem.space.size > MOST_UNKNOWNS:
        raise InputError(
            f"method: `particle` estimates up to {MOST_UNKNOWNS} values, and here are "
            f"{problem.space.size:,}. {OTHER_METHODS}"
        )


def _noise_problems(noise: float) -> Iterator[str]:
    if not noise <= TOO_NOISY:
        yield (
            f"The particle filter degenerates: its log-likelihood varies by {noise**0.5:.1f} from "
            "pass to pass, where 1 is wanted, so the chains stick. Try more `particles`, weekly "
            "counts or counts for wider areas. For large counts use the method `nuts`."
        )
