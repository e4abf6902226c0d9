"""The binomial quantile function, exact but for rounding, in a form that XLA can vectorise.

Where the mean is large, a Cornish-Fisher expansion gives the quantile with a bound on its error.
Where it is small, or that bound leaves two whole numbers possible, the probabilities are added up
from below. Giles (2016, ACM TOMS 42, algorithm 955) inverts the Poisson distribution in this way.
"""

from collections.abc import Callable

from quaranta.arrays import Array
from quaranta.engine.compiling import is_wide, jax, jnp

FEWEST_LANES, LANES = 16, 256
WIDE_LANES, WIDE_TURN = 8192, 32  # on a GPU: the long sums in a block, and the terms in a turn
LARGE_MEAN = 16.0
REACH = 9.0  # standard deviations, past which there is less probability than a rounding error


@jax.custom_batching.custom_vmap
@jax.jit
def quantile(u: Array, n: Array, p: Array) -> Array:
    """Find the least k with P(X ≤ k) ≥ u, for X ~ Binomial(n, p), from arrays of one shape."""
    if is_wide():
        return _mirrored(_all_at_once, u.ravel(), n.ravel(), p.ravel()).reshape(u.shape)
    # The longest sum in a block holds up the others, and a block with nobody in it is passed
    # over. So each compartment, along the first axis, has its own if they are of a fit size.
    lanes = u[0].size if FEWEST_LANES <= u[0].size <= LANES else min(u.size, LANES)
    flat = jnp.stack([u - 0.5, n, p]).reshape(3, -1)
    blocks = jnp.pad(flat, ((0, 0), (0, -u.size % lanes))).reshape(3, -1, lanes).swapaxes(0, 1)
    return jax.lax.map(_of_a_block, blocks).ravel()[: u.size].reshape(u.shape)


@quantile.def_vmap
def _of_a_batch(runs: int, are_batched: list[bool], *tables: Array) -> tuple[Array, bool]:
    """Lay a batch's runs side by side in the blocks, so that one long sum holds up only a few."""
    side_by_side = (
        jnp.moveaxis(table, 0, -1) if is_batched else table[..., None].repeat(runs, axis=-1)
        for table, is_batched in zip(tables, are_batched, strict=True)
    )
    return jnp.moveaxis(quantile(*side_by_side), -1, 0), True


def _of_a_block(block: Array) -> Array:
    """Find the quantiles of one block, and skip the work if it holds nobody."""
    u, n, p = block
    is_empty = (n * p == 0).all()
    return jax.lax.cond(is_empty, lambda: 0 * n, lambda: _mirrored(_as_needed, u + 0.5, n, p))


def _mirrored(method: Callable[..., Array], u: Array, n: Array, p: Array) -> Array:
    """Find the quantiles by a method that needs p to be at most ½."""
    mirrored = p > 0.5
    k = method(jnp.where(mirrored, 1 - u, u), n, jnp.where(mirrored, 1 - p, p))
    return jnp.where(mirrored, n - k, k)


def _as_needed(u: Array, n: Array, p: Array) -> Array:
    """Use the expansion where it is sure, and the sum elsewhere."""
    # Most blocks need only one of the two methods, and each has a costly logarithm.
    k = jax.lax.cond((n * p >= LARGE_MEAN).any(), lambda: _expanded(u, n, p), lambda: 0 * n - 1)
    return jax.lax.cond(
        (k >= 0).all(),
        lambda: k,
        lambda: jnp.where(k >= 0, k, _summed(u, jnp.where(k >= 0, 0.0, n), p)),
    )


def _all_at_once(u: Array, n: Array, p: Array) -> Array:
    """Do the same without branches. The few long sums are gathered, or all would wait for them."""
    is_large, lanes = n * p >= LARGE_MEAN, min(len(u), WIDE_LANES)
    short = _summed(u, jnp.where(is_large, 0.0, n), p, WIDE_TURN)
    k = jnp.where(is_large, _expanded(u, n, p), short)
    in_doubt = is_large & (k < 0)
    so_far = jnp.cumsum(in_doubt, dtype=jnp.int32)

    def settle(block: Array, k: Array) -> Array:
        ranks = block * lanes + 1 + jnp.arange(lanes)
        at = so_far.searchsorted(ranks, method="scan_unrolled")
        long = _summed(u[at], jnp.where(ranks <= so_far[-1], n[at], 0.0), p[at], WIDE_TURN)
        lane = so_far - ranks[0]
        return jnp.where(in_doubt & (lane >= 0), long[lane.clip(0, lanes - 1)], k)

    return jax.lax.fori_loop(0, -(-so_far[-1] // lanes), settle, k)


def _expanded(u: Array, n: Array, p: Array) -> Array:
    """Return the quantile that matches the normal one, or -1 where it is in doubt."""
    z, q = _normal_quantile(u), 1 - p
    per_sd = 1 / jnp.sqrt(n * p * q)
    terms = (
        (2 + 2 * p + (q - p) * z**2) / 6,
        z * (14 * p * q - 2 - (1 + 2 * p * q) * z**2) / 72,
        (p - q) * (2 + p * q) * (16 - 7 * z**2 - 3 * z**4) / 1620,
    )
    x = n * p + (z / per_sd + terms[0] + per_sd * (terms[1] + per_sd * terms[2]))
    error = (0.03 + 0.005 * abs(z) ** 5) * per_sd**3  # twice the largest that was found
    k = jnp.floor(x + error)
    return jnp.where((n * p >= LARGE_MEAN) & (x - error >= k), k, -1.0)


def _summed(u: Array, n: Array, p: Array, stride: int = 1) -> Array:
    """Add up the probabilities from below until they reach `u`, with `stride` of them to a turn."""
    mean, odds = n * p, p / (1 - p)
    first = jnp.maximum(jnp.floor(mean - REACH * jnp.sqrt(mean)), 0)
    # The quantile is at most this, by the bounds of Zubkov and Serov (2013) and of Bernstein.
    highest = _normal_quantile(u.max(where=mean > 0, initial=0.5))
    above = jnp.where(first > 0, REACH, highest)
    last = jnp.minimum(n, jnp.ceil(mean + above * jnp.sqrt(mean) + above**2 / 3))
    needed = jnp.ceil(jnp.max(jnp.where(mean > 0, last - first, 0)) / stride).astype(int)

    def count(lowest: Array, turns: Array) -> tuple[Array, Array, Array]:
        def add(turn: Array, so_far: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            term, total, below = so_far
            for offset in range(stride):
                k, total = first + (turn * stride + offset), total + term
                term, below = term * (odds * (n - k) / (k + 1)), below + (total < u)
            return term, total, below

        return jax.lax.fori_loop(0, turns, add, (lowest, jnp.zeros_like(u), first))

    # Far from zero, the first probability is known only by how the others compare with it.
    _, total, _ = count(jnp.ones_like(u), needed * (first > 0).any())
    _, _, k = count(jnp.where(first > 0, 1 / total, jnp.exp(n * jnp.log1p(-p))), needed)
    return jnp.minimum(k, last)


def _normal_quantile(u: Array) -> Array:
    return 2**0.5 * jax.lax.erf_inv(2 * u - 1)
