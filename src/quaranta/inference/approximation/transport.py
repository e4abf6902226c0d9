"""A skewed Laplace approximation, as a transport map from standard normals ε to estimates z.

The Laplace approximation is z = mode + L ε. That fails for an estimate that the data know only to
within a factor, such as one near a bound. Its z is skewed, and the other estimates make up for its
value and not for its logarithm. So the map has three stages:

1. The linear part, L ε.
2. For each of those few estimates, an offset of t standard deviations becomes
   stretch × (t + skew × (√(t² + r²) - r)), and the others follow by regression. That alone would
   leave the median at the mode, so `map` first adds skew / r to t, which moves it into the longer
   tail by the right amount to first order.
3. Pooled estimates shrink or swell with their hierarchical scales (`noncentring.py`).

`map` draws from it, and NUTS samples ε, as in Parno and Marzouk (2018). An "offset" is z - mode.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from quaranta.arrays import Array, namespace
from quaranta.inference import tuning
from quaranta.inference.approximation.descent import descend, holding
from quaranta.inference.approximation.mode import Mode
from quaranta.inference.approximation.noncentring import Noncentring, contract
from quaranta.inference.parameters import ParameterSpace
from quaranta.inference.threads import in_parallel

LINE = 1e-9  # a growth so slow that the rest follow in a line

Rise = Callable[[Array], float]
"""The potential at a point, above that at the mode."""


class TransportMap(NamedTuple):
    """A smooth, invertible map from standard normals ε to unconstrained estimates z.

    Attributes:
        centre: [size], the mode.
        cov_factor: [size, active], the linear part L.
        picks: [skewed, size], a row of the identity for each estimate that is skewed.
        follow: [skewed, size], the regression of the other estimates on it.
        width: [skewed], its standard deviation in the Laplace approximation.
        stretch: [skewed], the factor on that width.
        skew: [skewed], positive for a longer upper tail.
        growth: [skewed], the rate g in the function (exp(g u) - 1) / g of its offset u, which
            the others follow. With the value `LINE` they follow u itself.
        noncentring: the map that makes pooled estimates follow their scales, if there are any.
        shift: [skewed], what is added to t.
    """

    centre: Array
    cov_factor: Array
    picks: Array
    follow: Array
    width: Array
    stretch: Array
    skew: Array
    growth: Array
    noncentring: Noncentring | None = None
    shift: Array = 0.0

    def __call__(self, normals: Array) -> tuple[Array, Array]:
        """Returns points [..., size], and the log Jacobian of the map up to a constant."""
        offsets, log_jacobian = self.skewed(contract(normals, self.cov_factor, 1))
        offsets, more = self.noncentred(offsets)
        return self.centre + offsets, log_jacobian + more

    def skewed(self, offsets: Array) -> tuple[Array, Array]:
        """Applies the second stage, and returns the new offsets and the log Jacobian."""
        xp = namespace(offsets, self.picks)
        linear = contract(offsets, self.picks, 1)
        t = linear / self.width + self.shift
        rounded = xp.sqrt(t**2 + tuning.SKEW_RADIUS**2)
        curved = self.width * self.stretch * (t + self.skew * (rounded - tuning.SKEW_RADIUS))
        followed = xp.expm1(self.growth * curved) / self.growth
        offsets = offsets + contract(curved - linear, self.picks)
        offsets = offsets + contract(followed - linear, self.follow)
        return offsets, xp.log1p(self.skew * t / rounded).sum(axis=-1)

    def noncentred(self, offsets: Array) -> tuple[Array, Array]:
        """Applies the third stage, and returns the new offsets and the log Jacobian."""
        return self.noncentring(offsets) if self.noncentring else (offsets, 0.0)

    def marginal(self, kept: Array) -> Self:
        """Returns the map to the `kept` estimates, which must include all that it skews."""
        return self._replace(
            centre=self.centre[kept],
            cov_factor=np.transpose(np.linalg.qr(self.cov_factor[kept].T, mode="r")),
            picks=self.picks[:, kept],
            follow=self.follow[:, kept],
            noncentring=self.noncentring.among(kept) if self.noncentring else None,
        )


def transport_map(mode: Mode) -> TransportMap:
    """Builds the map that the method `map` draws from."""
    skewed = skewed_map(mode, profiled=True)
    return skewed._replace(noncentring=Noncentring.of(mode), shift=skewed.skew / tuning.SKEW_RADIUS)


def skewed_map(
    mode: Mode, allowed: Array = True, eager: Array = False, *, profiled: bool = False
) -> TransportMap:
    """Builds the first two stages.

    An estimate is skewed if its map from z is far from linear over its posterior, and a
    hyperparameter if it is wide. The mask `allowed` limits the choice. Where the mask `eager` is
    true, an estimate near its lower bound is skewed from half the usual width on. If `profiled`,
    the skew is fitted to the profile posterior, in which the others are free to make up for each
    estimate. That suits draws that will be moved to the ridge. Otherwise they follow in a line,
    which leaves a curved ridge too soon to show its length.
    """
    marginal, linearised = mode.marginal, mode.linearised
    density, data, is_hyper = linearised.density, linearised.data, marginal.space.is_hyperparameter
    widths, growths = np.linalg.norm(mode.cov_factor, axis=1), _growths(density.space, mode.point)
    nonlinearity = np.abs(growths) * widths * allowed * (1 + (eager & (growths > 0)))
    skewed = [
        at
        for at in np.argsort(-nonlinearity)[: tuning.MOST_SKEWED]
        if nonlinearity[at] > tuning.SKEWED_FROM
    ]
    skewed += list(np.flatnonzero(is_hyper & allowed & (widths > tuning.SKEWED_FROM / 2)))
    picks = np.eye(len(widths))[skewed]
    covariance = mode.cov_factor[skewed] @ mode.cov_factor.T
    follow = np.linalg.solve(covariance[:, skewed], covariance) - picks
    # The map starts as the Laplace approximation itself, and is skewed one estimate at a time.
    plain = np.zeros(len(skewed))
    transport = TransportMap(
        mode.point, mode.cov_factor, picks, follow, widths[skewed], plain + 1, plain, plain + LINE
    )
    value_and_grad = partial(density.value_and_grad, data=data)
    lowest, least = value_and_grad(mode.point)[0], marginal.potential(marginal.start)

    def rise(z: Array) -> float:
        return value_and_grad(z)[0] - lowest

    def marginal_rise(z: Array) -> float:
        return marginal.potential(z[is_hyper]) - least

    def in_turn(numbers: Array) -> TransportMap:
        fitted = transport
        for number in numbers:
            at = skewed[number]
            fitted = _fit_growth(fitted, number, growths[at], rise)
            if is_hyper[at]:
                fitted = _fit_skew(fitted, number, marginal_rise)
            else:
                own = _ProfileRise(mode, at, lowest) if profiled else rise
                fitted = _fit_skew(fitted, number, own)
        return fitted

    numbers = np.arange(len(skewed))
    if not profiled:
        return in_turn(numbers)
    # An estimate's profile is the same however the others are skewed, so each is a job by itself.
    jobs = [numbers[is_hyper[skewed]], *numbers[~is_hyper[skewed], None]]
    for job, fitted in zip(jobs, in_parallel(in_turn, jobs), strict=True):
        own = {key: getattr(fitted, key) for key in ("stretch", "skew", "growth")}
        transport = _changed(transport, job, **own)
    return transport


def stays_on_the_ridge(mode: Mode, transport: TransportMap) -> bool:
    """Says whether the map is still near the posterior's ridge where its skews were fitted.

    If it is not, hardly a draw lands in the posterior's tail there. Importance weights then cut
    that tail off, and their own diagnostics cannot show it.
    """
    centred, radius = transport._replace(noncentring=None, shift=0.0), tuning.SKEW_RADIUS
    numbers = np.flatnonzero(transport.picks @ ~mode.space.is_hyperparameter).tolist()
    ends = [_along(centred, number, t) for number in numbers for t in (radius, -radius)]
    points, data = np.array([mode.point, *ends]), mode.linearised.data
    potentials = mode.linearised.density.evaluate(points, data).potential
    return bool(potentials.max() - potentials[0] <= tuning.MOST_RISE * radius**2 / 2)


class _ProfileRise:
    """The least potential above the mode's that the others can reach, with one estimate held."""

    def __init__(self, mode: Mode, at: int, lowest: float) -> None:
        self.mode, self.at, self.lowest = mode, at, lowest
        self.others = holding(mode.directions, [at])[1]
        self.corrections: dict[bool, Array] = {}  # the last on each side, over its squared offset

    def __call__(self, z: Array) -> float:
        linearised, offset = self.mode.linearised, z[self.at] - self.mode.point[self.at]
        # The ridge leaves its tangent as a parabola does, so an earlier search gives a head start.
        end = descend(
            partial(linearised.density.value_and_grad, data=linearised.data),
            z + self.corrections.get(offset > 0, 0.0) * offset**2,
            self.others,
            tuning.PROFILE_STEPS,
            tuning.SHARED_TOLERANCE,
        )
        self.corrections[offset > 0] = (end.point - z) / offset**2
        return end.potential - self.lowest


def _growths(space: ParameterSpace, point: Array) -> Array:
    """Returns the derivative [size] of each estimate's log Jacobian, which is 1 for exp(z)."""
    growths = np.zeros(space.size)
    for name, z in space.split(point).items():
        if name not in space.hyperparameters:
            up, down = map(space.sites[name].prior.log_jacobian, (z + 0.01, z - 0.01))
            growths[space.positions[name]] = (up - down) / 0.02
    return growths


def _changed(transport: TransportMap, numbers: Array, **values: Array) -> TransportMap:
    """Returns the map with other values for some of its skewed estimates."""
    own = np.isin(np.arange(len(transport.width)), numbers)
    new: Any = {key: np.where(own, v, getattr(transport, key)) for key, v in values.items()}
    return transport._replace(**new)


def _along(transport: TransportMap, number: int, distance: float) -> Array:
    """Returns the z at which one skewed estimate lies so many standard deviations out."""
    own = transport.picks[number] @ transport.cov_factor / transport.width[number]
    return transport(distance * own)[0]


def _fit_growth(transport: TransportMap, number: int, growth: float, rise: Rise) -> TransportMap:
    """Lets the others follow an estimate's value or its z, whichever stays nearer the ridge."""
    if not growth:
        return transport
    sides = (tuning.SKEW_RADIUS / 2, -tuning.SKEW_RADIUS / 2)
    rivals = (transport, _changed(transport, number, growth=growth))
    return min(rivals, key=lambda rival: sum(rise(_along(rival, number, t)) for t in sides))


def _fit_skew(transport: TransportMap, number: int, rise: Rise) -> TransportMap:
    """Fits the stretch and the skew of one estimate.

    At r standard deviations on either side, the rise should be r² / 2, as for a normal density.
    """

    def stretch_on(side: int) -> float:
        stretch = 1.0
        for _ in range(3):
            stretched = _changed(transport, number, stretch=stretch)
            excess = max(rise(_along(stretched, number, side * tuning.SKEW_RADIUS)), 1e-3)
            # For a normal density the exponent would be a half. A smaller one damps the change.
            change = np.clip((tuning.SKEW_RADIUS**2 / 2 / excess) ** 0.4, 0.5, 1.6)
            stretch *= change
            if abs(change - 1) < 0.1:
                break
        return stretch

    up, down = stretch_on(1), stretch_on(-1)
    # At t = ±r the map gives r × stretch × (±1 + skew × (√2 - 1)), which is solved for both.
    skew = np.clip(
        (up - down) / (up + down) / (np.sqrt(2) - 1), -tuning.MOST_SKEW, tuning.MOST_SKEW
    )
    # If the skew was clipped, the steeper side is matched, since draws beyond it fit worst.
    stretch = min(up, down) / (1 - abs(skew) * (np.sqrt(2) - 1))
    return _changed(transport, number, stretch=stretch, skew=skew)
