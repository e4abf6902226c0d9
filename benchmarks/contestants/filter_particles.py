import numpy as np
import particles
from filter_steps import STEPS
from scipy import stats


class Outbreak(particles.FeynmanKac):
    """Time is in weeks, and the particles are an array [particle, compartment, place]."""

    def __init__(self, job, step, seed):
        super().__init__(T=len(job["counts"]))
        self.job, self.step, self.rng = job, step, np.random.default_rng(seed)

    def M0(self, N):
        people, exposed = self.job["people"], self.job["exposed"]
        start = [people - exposed, exposed, 0 * people, 0 * people]
        return self.M(0, np.tile(start, (N, 1, 1)))

    def M(self, t, xp):
        s, e, i, _ = xp.transpose(1, 2, 0)
        state = s, e, i, 0 * s
        for _ in range(7 * int(self.job["steps"])):
            state = self.step(self.job, np, self.rng.binomial, state)
        return np.transpose(state, (2, 0, 1))

    def logG(self, t, xp, x):
        k, expected = self.job["k"], self.job["reported"] * x[:, 3] + 1e-10
        return stats.nbinom.logpmf(self.job["counts"][t], k, k / (k + expected)).sum(axis=1)


def filter_of(job, way):
    def one_pass(seed):
        np.random.seed(seed)  # it resamples with NumPy's global generator
        smc = particles.SMC(Outbreak(job, STEPS[way], seed), int(job["particles"]), collect="off")
        smc.run()
        return smc.logLt

    return one_pass
