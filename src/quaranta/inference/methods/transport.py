"""A skewed Laplace approximation, as a transport map from standard normals to unconstrained space.

Laplace's is z = mode + L ε. That fails for an estimate that the data know only to within a factor,
such as one near a bound: its z is skewed, and the others make up for its value, not its logarithm.
Along those few, t standard deviations become stretch × (t + skew × (√(t² + r²) - r)).
NUTS samples ε: a reparametrisation, as in Parno and Marzouk (2018).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from quaranta.arrays import Array, namespace
from quaranta.inference.methods.laplace import Mode
from quaranta.inference.parameters import ParameterSpace
from quaranta.inference.problem import Data, LogPosterior

WIDE = 0.45  # a standard deviation of the logarithm, from which an estimate is skewed
MOST_SKEWED = 24
RADIUS = 2.0  # standard deviations at which the map is made to fit
MOST_SKEW = 0.8  # at one, the map would stop rising


class TransportMap(NamedTuple):
    centre: Array  # [size]
    cov_factor: Array  # [size, active]
    picks: Array  # [skewed, size], one for each estimate that is skewed
    follow: Array  # [skewed, size], how the rest go along with it
    width: Array  # [skewed], its standard deviation in Laplace's approximation
    stretch: Array  # [skewed]
    skew: Array  # [skewed]
    growth: Array  # [skewed], the rate of the exponential that the rest follow; near zero, a line

    def __call__(self, normals: Array) -> tuple[Array, Array]:
        """Points [..., size], and the logarithm of the map's Jacobian up to a constant."""
        xp = namespace(normals, self.cov_factor)
        offsets = normals @ self.cov_factor.T
        straight = offsets @ self.picks.T
        t = straight / self.width
        rounded = xp.sqrt(t**2 + RADIUS**2)
        curved = self.width * self.stretch * (t + self.skew * (rounded - RADIUS))
        followed = xp.expm1(self.growth * curved) / self.growth
        offsets = offsets + (curved - straight) @ self.picks + (followed - straight) @ self.follow
        return self.centre + offsets, xp.log1p(self.skew * t / rounded).sum(axis=-1)

    def draws(self, count: int, seed: int) -> Array:
        return self(np.random.default_rng(seed).standard_normal((count, self.cov_factor.shape[1])))[
            0
        ]


def transport_map(density: LogPosterior, data: Data, mode: Mode) -> TransportMap:
    widths, growths = np.linalg.norm(mode.cov_factor, axis=1), _growths(density.space, mode.point)
    nonlinearity = np.abs(growths) * widths
    skewed = [at for at in np.argsort(-nonlinearity)[:MOST_SKEWED] if nonlinearity[at] > WIDE]
    picks = np.eye(len(widths))[skewed]
    covariance = mode.cov_factor[skewed] @ mode.cov_factor.T
    follow = np.linalg.solve(covariance[:, skewed], covariance) - picks
    plain = np.zeros(len(skewed))
    transport = TransportMap(
        mode.point, mode.cov_factor, picks, follow, widths[skewed], plain + 1, plain, plain + 1e-9
    )
    lowest = density.value_and_grad(mode.point, data)[0]

    def rise(transport: TransportMap, normals: Array) -> float:
        return density.value_and_grad(transport(normals)[0], data)[0] - lowest

    for number, at in enumerate(skewed):
        transport = _skewed(transport, number, growths[at], rise)
    return transport


def _growths(space: ParameterSpace, point: Array) -> Array:
    """[size]: the derivative in z of each estimate's log Jacobian."""
    growths = np.zeros(space.size)
    for name, z in space.split(point).items():
        if name not in space.hierarchical_scales:  # their widths are marginal, and cannot be probed
            up, down = map(space.sites[name].prior.log_jacobian, (z + 0.01, z - 0.01))
            growths[space.positions[name]] = (up - down) / 0.02
    return growths


def _skewed(
    transport: TransportMap,
    number: int,
    growth: float,
    rise: Callable[[TransportMap, Array], float],
) -> TransportMap:
    """Fitted along one estimate: on either side, the density falls as a normal one would."""
    along = RADIUS * transport.picks[number] @ transport.cov_factor / transport.width[number]
    own = np.arange(len(transport.width)) == number

    def changed(transport: TransportMap, **values: float) -> TransportMap:
        return transport._replace(
            **{k: np.where(own, v, getattr(transport, k)) for k, v in values.items()}
        )

    def stretch_on(side: int) -> float:
        stretch = 1.0
        for _ in range(3):
            excess = max(rise(changed(transport, stretch=stretch), side * along), 1e-3)
            stretch *= np.clip((RADIUS**2 / 2 / excess) ** 0.4, 0.5, 1.6)
        return stretch

    rivals = (transport, changed(transport, growth=growth))
    transport = min(rivals, key=lambda rival: rise(rival, along / 2) + rise(rival, -along / 2))
    up, down = stretch_on(1), stretch_on(-1)
    skew = np.clip((up - down) / (up + down) / (np.sqrt(2) - 1), -MOST_SKEW, MOST_SKEW)
    # The nearer side is a wall, and matters more.
    stretch = min(up, down) / (1 - abs(skew) * (np.sqrt(2) - 1))
    return changed(transport, stretch=stretch, skew=skew)
