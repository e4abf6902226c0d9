"""Which inputs decide a figure: partial rank correlation, and Sobol indices."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from quaranta.arrays import Array

CONFIDENCE = 0.95
COLUMNS = ["value", "lower", "upper"]
NOTHING_LEFT = 1e-9  # of the spread of ranks: what remains is rounding


def partial_rank_correlation(inputs: pd.DataFrame, output: Array) -> pd.DataFrame:
    """For each input, the correlation of its ranks with the output's once the other inputs' ranks
    are regressed out of both: `value`, and a 95 % interval from `lower` to `upper`.

    Points without an output are left out. An input that does not vary, or that is left nothing
    to explain, gets NaN. The interval is Fisher's, with Bonett and Wright's variance for ranks.
    """
    known = np.isfinite(output)
    ranks = inputs[known].rank().to_numpy()
    target = pd.Series(np.asarray(output)[known]).rank().to_numpy()
    freedom = len(target) - 3 - (ranks.shape[1] - 1)
    if freedom < 1:
        return pd.DataFrame(np.nan, inputs.columns, COLUMNS)
    values = np.array([_partial(ranks, target, column) for column in range(ranks.shape[1])])
    margin = NormalDist().inv_cdf((1 + CONFIDENCE) / 2) * np.sqrt((1 + values**2 / 2) / freedom)
    with np.errstate(divide="ignore"):
        ends = np.tanh(np.arctanh(values) + np.array([[-1], [1]]) * margin)
    return pd.DataFrame(np.column_stack([values, *ends]), inputs.columns, COLUMNS)


def _partial(ranks: Array, target: Array, column: int) -> float:
    others = np.column_stack([np.delete(ranks, column, axis=1), np.ones(len(target))])
    pair = np.column_stack([ranks[:, column], target])
    left = pair - others @ np.linalg.lstsq(others, pair)[0]
    if left.std(axis=0).min() < NOTHING_LEFT * len(target):
        return np.nan
    return np.corrcoef(left.T)[0, 1]


def sobol_indices(names: list[str], output: Array, seed: int) -> dict[str, pd.DataFrame]:
    """Each input's share of the output's variance, by itself (`first`) and with its interactions
    (`total`), with bootstrap intervals. `output` follows SALib's sample without second order.

    An output that is constant, or missing at any point, gets NaN.
    """
    from SALib.analyze.sobol import analyze

    if not np.isfinite(output).all() or np.ptp(output) == 0:
        return dict.fromkeys(("first", "total"), pd.DataFrame(np.nan, names, COLUMNS))
    found = analyze(
        {"num_vars": len(names), "names": names},
        np.array(output),
        calc_second_order=False,
        conf_level=CONFIDENCE,
        seed=seed + 1,  # SALib takes zero for no seed
    )
    return {
        order: pd.DataFrame(
            found[key][:, None] + np.outer(found[f"{key}_conf"], [0, -1, 1]), names, COLUMNS
        )
        for order, key in {"first": "S1", "total": "ST"}.items()
    }
