"""A map from standard normals to the free scale, under which the posterior is nearly normal.

It starts as Laplace's approximation. That fails for an estimate that the data know only to within
a factor, such as one that is near a bound: its posterior is skewed on the free scale, and the
others make up for its value, not for its logarithm. The map bends along those few estimates.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from quaranta.arrays import Array, namespace
from quaranta.inference.methods.laplace import Mode
from quaranta.inference.parameters import ParameterSpace
from quaranta.inference.problem import Data, Density

WIDE = 0.45  # a standard deviation of the logarithm, from which an estimate is bent
MOST_BENT = 24
REACH = 2.0  # standard deviations at which the map is made to fit
MOST_SKEW = 0.8  # at one, the map would stop rising


class TransportMap(NamedTuple):
    centre: Array  # [size]
    root: Array  # [size, informed]
    picks: Array  # [bent, size], one for each estimate that is bent
    follow: Array  # [bent, size], how the rest go along with it
    width: Array  # [bent], its standard deviation in Laplace's approximation
    stretch: Array  # [bent]
    skew: Array  # [bent]
    growth: Array  # [bent], the rate of the exponential that the rest follow; near zero, a line

    def __call__(self, normals: Array) -> tuple[Array, Array]:
        """Points [..., size], and the logarithm of the map's Jacobian up to a constant."""
        xp = namespace(normals, self.root)
        offsets = normals @ self.root.T
        straight = offsets @ self.picks.T
        t = straight / self.width
        rounded = xp.sqrt(t**2 + REACH**2)
        bent = self.width * self.stretch * (t + self.skew * (rounded - REACH))
        followed = xp.expm1(self.growth * bent) / self.growth
        offsets = offsets + (bent - straight) @ self.picks + (followed - straight) @ self.follow
        return self.centre + offsets, xp.log1p(self.skew * t / rounded).sum(axis=-1)

    def draws(self, count: int, seed: int) -> Array:
        return self(np.random.default_rng(seed).standard_normal((count, self.root.shape[1])))[0]


def transport_map(density: Density, data: Data, mode: Mode) -> TransportMap:
    widths, growths = np.linalg.norm(mode.root, axis=1), _growths(density.space, mode.point)
    bends = np.abs(growths) * widths
    bent = [at for at in np.argsort(-bends)[:MOST_BENT] if bends[at] > WIDE]
    picks = np.eye(len(widths))[bent]
    covariance = mode.root[bent] @ mode.root.T
    follow = np.linalg.solve(covariance[:, bent], covariance) - picks
    plain = np.zeros(len(bent))
    transport = TransportMap(
        mode.point, mode.root, picks, follow, widths[bent], plain + 1, plain, plain + 1e-9
    )
    lowest = density.slope(mode.point, data)[0]

    def rise(transport: TransportMap, normals: Array) -> float:
        return density.slope(transport(normals)[0], data)[0] - lowest

    for number, at in enumerate(bent):
        transport = _bent(transport, number, growths[at], rise)
    return transport


def _growths(space: ParameterSpace, point: Array) -> Array:
    """[size]: the rate at which each estimate's slope grows along the free scale."""
    growths = np.zeros(space.size)
    for name, free in space.split(point).items():
        if name not in space.spreads:  # their widths are marginal, and cannot be probed
            slope = space.sites[name].prior.log_slope
            growths[space.positions[name]] = (slope(free + 0.01) - slope(free - 0.01)) / 0.02
    return growths


def _bent(
    transport: TransportMap,
    number: int,
    growth: float,
    rise: Callable[[TransportMap, Array], float],
) -> TransportMap:
    """Fitted along one estimate: on either side, the density falls as a normal one would."""
    along = REACH * transport.picks[number] @ transport.root / transport.width[number]
    own = np.arange(len(transport.width)) == number

    def changed(transport: TransportMap, **values: float) -> TransportMap:
        return transport._replace(
            **{k: np.where(own, v, getattr(transport, k)) for k, v in values.items()}
        )

    def reach(side: int) -> float:
        stretch = 1.0
        for _ in range(3):
            height = max(rise(changed(transport, stretch=stretch), side * along), 1e-3)
            stretch *= np.clip((REACH**2 / 2 / height) ** 0.4, 0.5, 1.6)
        return stretch

    rivals = (transport, changed(transport, growth=growth))
    transport = min(rivals, key=lambda rival: rise(rival, along / 2) + rise(rival, -along / 2))
    up, down = reach(1), reach(-1)
    skew = np.clip((up - down) / (up + down) / (np.sqrt(2) - 1), -MOST_SKEW, MOST_SKEW)
    # The nearer side is a wall, and matters more.
    stretch = min(up, down) / (1 - abs(skew) * (np.sqrt(2) - 1))
    return changed(transport, stretch=stretch, skew=skew)
