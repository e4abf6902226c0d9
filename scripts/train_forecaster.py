"""Train the forecasting network on simulated epidemics, and write its weights.

    python scripts/train_forecaster.py [--batches N] [--steps N] [--seed N] [--out FILE]

Run it after any change to the predictors, the network or the simulations. It reads no real counts.
It minimises the quantile loss of growth, by Adam.
"""

import argparse
import time

import jax
import jax.numpy as jnp
import numpy as np
from jax.example_libraries.optimizers import adam
from numpy.typing import NDArray
from simulated_epidemics import Tables, emerging, seasonal

from quaranta.features.forecasting.constants import WEEKS_AHEAD
from quaranta.features.forecasting.members.learned.network import (
    HIDDEN_LAYERS,
    LEVELS,
    WEEKS,
    WEIGHTS,
    growth_quantiles,
)
from quaranta.features.forecasting.members.learned.predictors import predictors, with_total

KINDS = [(seasonal, (60, 110, 160, 220)), (emerging, (12, 25, 45, 80, 130))]  # with their weeks
AREAS = (1, 4, 10, 24)
CELLS_SIMULATED, ROWS_KEPT = 100_000, 10_000  # in each batch
HIGHEST_LEVEL = 15  # in logarithms: no real week has more
WIDTH, ROWS_IN_A_STEP = 80, 256
LEARNING_RATE, WARM_UP_STEPS, WEIGHT_DECAY = 4e-3, 100, 1e-6


def examples(rng: np.random.Generator, batches: int) -> tuple[NDArray, NDArray]:
    """Return predictors [row, predictor], and the growth [row, week] that is to be learned."""
    rows = []
    for batch in range(batches):
        simulate, lengths = KINDS[batch % len(KINDS)]
        weeks, areas = rng.choice(lengths), rng.choice(AREAS)
        worlds = CELLS_SIMULATED // (weeks * (areas + 3))
        rows.append(_rows(rng, simulate(rng, weeks, worlds, areas)))
    x, growth = zip(*rows, strict=True)
    return np.concatenate(x), np.concatenate(growth)


def _rows(rng: np.random.Generator, tables: Tables) -> tuple[NDArray, NDArray]:
    """Choose weeks and areas, and more often where counts are high, since those matter most.

    The choice depends on no later count, so it leaves the quantiles unbiased.
    """
    level, origins = np.log1p(with_total(tables.counts)), slice(1, -WEEKS_AHEAD)
    later = [np.roll(level, -week, axis=0) for week in range(1, WEEKS_AHEAD + 1)]
    growth = np.stack([tables.growth, *(each - level for each in later)], axis=-1)[origins]
    height = np.exp(level - np.maximum.accumulate(level))[..., -1:]
    weight = ((0.1 + height) ** 0.7 * np.minimum(level + 0.3, 4) * (level < HIGHEST_LEVEL))[origins]
    is_kept = rng.random(weight.shape) < ROWS_KEPT * weight / weight.sum()
    x = predictors(tables.counts, tables.people, tables.week_of_year, tables.supporting, origins)
    return x[is_kept].astype("f2"), growth[is_kept].astype("f4")


def trained(rng: np.random.Generator, x: NDArray, growth: NDArray, steps: int) -> dict:
    levels = LEVELS.astype("f4")
    emphasis = (levels * (1 - levels)) ** -0.35  # or the tails, whose loss is small, learn slowly

    def loss(weights: dict, x: jax.Array, growth: jax.Array) -> jax.Array:
        error = growth[..., None] - growth_quantiles(weights, x.astype("f4"))
        pinball = (emphasis * jnp.maximum(levels * error, (levels - 1) * error)).mean()
        return pinball + WEIGHT_DECAY * sum((each**2).sum() for each in weights.values())

    start, update, weights_of = adam(
        lambda step: LEARNING_RATE * jnp.minimum((step + 1) / WARM_UP_STEPS, 1 - step / steps)
    )

    @jax.jit
    def descend(state, x: jax.Array, growth: jax.Array, chosen: jax.Array):
        def advance(state, step_and_rows):
            step, rows = step_and_rows
            value, slope = jax.value_and_grad(loss)(weights_of(state), x[rows], growth[rows])
            return update(step, slope, state), value

        return jax.lax.scan(advance, state, (jnp.arange(steps, dtype="f4"), chosen))

    chosen = rng.integers(len(x), size=(steps, ROWS_IN_A_STEP), dtype="i4")
    state, losses = descend(start(_first_weights(rng, x.shape[1])), x, growth, chosen)
    print(f"{len(x):,} rows; the last steps' loss is {losses[-steps // 20 :].mean():.4f}")
    return weights_of(state)


def _first_weights(rng: np.random.Generator, inputs: int) -> dict[str, NDArray]:
    weights = {"linear": np.zeros((inputs, len(WEEKS)))}
    for layer, width in [*((name, WIDTH) for name in HIDDEN_LAYERS), ("output", 0)]:
        outputs, sd = (width, 1) if width else (len(WEEKS) * len(LEVELS), 0.2)
        weights[layer] = rng.normal(0, sd / np.sqrt(inputs), (inputs, outputs))
        weights[f"{layer}_bias"], inputs = np.zeros(outputs), outputs
    return {name: each.astype("f4") for name, each in weights.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--batches", type=int, default=500, help="of simulated worlds")
    parser.add_argument("--steps", type=int, default=80_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", default=str(WEIGHTS))
    given = parser.parse_args()
    rng = np.random.default_rng(given.seed)
    np.savez(given.out, **trained(rng, *examples(rng, given.batches), given.steps))
    print(f"Wrote {given.out}, in {time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
