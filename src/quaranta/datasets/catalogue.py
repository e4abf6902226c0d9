"""The datasets that come with Quaranta."""

from dataclasses import replace

from quaranta.datasets.countries.country import COUNTRY, load_country
from quaranta.datasets.dataset import Dataset
from quaranta.datasets.italy import ITALY
from quaranta.datasets.italy_2020 import ITALY_2020
from quaranta.datasets.italy_tiers import ITALY_TIERS
from quaranta.errors import InputError, unknown

DATASETS = {
    dataset.name: dataset
    for dataset in (replace(ITALY, sibling=ITALY_2020), ITALY_2020, ITALY_TIERS)
}


def load_dataset(name: str) -> Dataset:
    """The dataset `italy`, `italy-2020` or `italy-tiers`, or any country's, as `country:Kenya`.

    A table is not read until it is used.
    """
    if name.startswith(COUNTRY):
        return load_country(name.removeprefix(COUNTRY))
    if name not in DATASETS:
        offer = unknown("dataset", name, DATASETS)
        raise InputError(f'{offer} Name any country as in "{COUNTRY}Kenya".')
    # A fresh copy reads its geography afresh, so that every run's provenance lists the files.
    return replace(DATASETS[name])
