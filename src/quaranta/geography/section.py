"""The `[geography]` section of a study file."""

from typing import Annotated, Literal

from pydantic import Field, Tag

from quaranta.schema import ById, Names, Number, Section, Source, String, TableRef, by_shape

ContactRows = Annotated[dict[str, dict[str, Number]], Tag("<mapping>")]


class GeographySection(Section):
    """The places: a dataset, or your own tables."""

    dataset: str | None = None
    """`italy`, `italy-2020`, `italy-tiers` or `country:NAME`. Its tables are "dataset:TABLE"."""
    places: Annotated[String | Source | ById, by_shape("a file, or populations by id")] | None = (
        None
    )
    """id, population; optionally name, region, latitude, longitude, area_km2. Or people by id."""
    regions: TableRef | None = None
    """place, region: for places whose own table has no regions, or other ones."""
    flows: TableRef | None = None
    """origin, destination, count: residents who spend the day elsewhere. Or "modelled"."""
    flows_per: Literal["resident", "total"] = "resident"
    """A leaving rate is a flow over its origin's residents, or over the sum of all flows."""
    ages: TableRef | None = None
    """place, age, population."""
    contacts: (
        Annotated[String | Source | ContactRows, by_shape("a file, or rows by age")] | None
    ) = None
    """age, contact_age, contacts, and optionally setting: the daily contacts of one person."""
    boundaries: str | None = None
    """GeoJSON, a Shapefile, zipped or not, or a GeoPackage: for maps and modelled flows."""
    age_bands: Names | None = None
    """The bands to work in, such as ["0-19", "20-69", "70+"]. By default, those of the contacts."""
    split_bands: Literal["evenly"] | None = None
    """Where bands do not line up, spread each band's people evenly over its years."""
    reciprocal: bool = False
    """Make the contacts of one band with another equal, in all, to those the other way."""
    aliases: dict[str, str] = {}
    """Other spellings of places and regions, as your tables have them."""
    population: Annotated[Number, Field(gt=0)] | None = None
    """A total to which every place's population, and every flow, is scaled."""
    merge: Literal["region", "all"] | dict[str, Names] | None = None
    """Merge places: into their regions, into one, or into groups by name."""
    rest: str | None = None
    """The name of the group of all places that `merge` does not list."""
