"""Geography files as their publishers write them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quaranta.economy.workforce import read_workforce
from quaranta.errors import InputError
from quaranta.geography.read import read_geography
from quaranta.geography.series import read_series
from quaranta.tables.ledger import recording
from quaranta.tables.source import TableSource

PLACES = pd.DataFrame(
    {
        "id": ["07", "08", "2A"],
        "name": ["Hilltop", "Saint-Jean (Nord)", "Low Vale"],
        "region": ["North", "North", "South"],
        "population": [200_000, 100_000, 50_000],
    }
)


@pytest.fixture(autouse=True)
def warned():
    with recording() as readings:
        yield lambda: " ".join(readings[-1].warnings)


@pytest.fixture
def file(tmp_path):
    def file(text, **keys):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        path.write_text(text.replace(" / ", "\n"), encoding="utf-8")
        return TableSource(file=str(path), **keys)

    return file


PARTS = "01,A,1204 / 02,B,3310", "03,C,771 / 04,D,5120"  # 4514 and 5891, in all 10405
SUBTOTALS = {
    "nameless": "id,name,population / {} / Mainland,,4514 / {} / Isles,,5891 / Ruritania,,10405",
    "above": "id,name,population / R,Ruritania,10405 / N,North,4514 / {} / S,South,5891 / {}",
    "only one": "id,name,population / {} / Mainland,,4514 / {}",
    "at the end": "id,name,population / {} / {} / Mainland,,4514 / Isles,,5891 / Both,,10405",
    "like the rest": "id,name,population / {} / 91,North,4514 / {} / 92,South,5891",
    "rounded": "id,name,population / {} / {} / XX,,10400",
    "prefixes": "id,population / X,10405 / X1,4514 / X2,5891 / X11,1204 / X21,771 / X12,3310 / "
    "X22,5120",
    "regions": "id,region,population / a,N,1204 / c,S,771 / x,N,4514 / y,S,5891 / b,N,3310 / "
    "d,S,5120",
}


@pytest.mark.parametrize("text", SUBTOTALS.values(), ids=SUBTOTALS)
def test_rows_that_sum_others_are_noticed_and_left_out(file, warned, text):
    text = text.format(*PARTS)
    read_geography(file(text))
    assert "10,405 without" in warned()
    assert sorted(read_geography(file(text, subtotals="skip")).residents) == [771, 1204, 3310, 5120]
    assert not warned()
    assert read_geography(file(text, subtotals="keep")).population.sum() > 10405
    assert not warned()


def test_a_regions_only_place_is_not_its_subtotal(file):
    text = "id,name,region,population / 1,A,N,1204 / 2,B,N,3310 / 3,S,S,771 / N,,N,4514 / S,,S,771"
    assert read_geography(file(text, subtotals="skip")).ids == ("1", "2", "3")


def test_a_sum_of_scattered_places_is_doubted(file, warned):
    read_geography(file("id,name,population / {} / {} / Coast,,6324".format(*PARTS)))
    assert 'exclude = { id = ["Coast"] }' in warned()


def test_exclude_leaves_rows_and_columns_out(file):
    text = SUBTOTALS["nameless"].format(*PARTS)
    for exclude in ({"name": ""}, {"id": ["mainland", "Isles", "R*"]}):
        assert read_geography(file(text, exclude=exclude)).population.sum() == 10405
    with pytest.raises(InputError, match="Did you mean 'Mainland'"):
        read_geography(file(text, exclude={"id": "Manland"}))
    matrix = file("origin,07,08,North / 07,0,900,900", exclude={"destination": "North"})
    assert read_geography(PLACES, flows=matrix).flows.sum() == 900


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 12), st.booleans(), st.booleans())
def test_subtotals_are_found_at_every_level(tmp_path_factory, seed, regions, above, shuffled):
    random = np.random.default_rng(seed)
    groups = [random.integers(10**4, 10**6, random.integers(2, 9)) for _ in range(regions)]
    total = sum(map(sum, groups))
    rows = [row for g in groups for row in [*(("Town", n) for n in g), ("", g.sum())]]
    frame = pd.DataFrame([*rows, ("", total)], columns=["name", "population"]).rename_axis("id")
    path = tmp_path_factory.getbasetemp() / "levels.csv"
    (frame.sample(frac=1, random_state=seed) if shuffled else frame[:: 1 - 2 * above]).to_csv(path)
    assert read_geography(TableSource(file=str(path), subtotals="skip")).population.sum() == total


@pytest.mark.parametrize(("count", "grain"), [(20, 1), (100, 1000), (5000, 1)])
def test_sums_by_chance_are_not_doubted(file, warned, count, grain):
    people = np.ceil(np.random.default_rng(count).lognormal(6, 1.3, count)) * grain
    read_geography(file("id,population / " + " / ".join(f"{i},{n}" for i, n in enumerate(people))))
    assert not warned()


def test_summed_duplicates_with_their_own_total_are_refused(file):
    text = "id,sex,population / a,F,5100 / a,M,4900 / a,T,10000"
    with pytest.raises(InputError, match="row 4 is the sum"):
        read_geography(file(text, duplicates="sum"))
    assert read_geography(file(text, duplicates="sum", subtotals="keep")).residents == 20_000


def test_subtotals_in_flows_ages_and_workers(file, warned):
    text = "origin,destination,count / 07,08,900 / 07,North,900 / 07,Subtotal,900 / all,08,900"
    with pytest.raises(InputError, match='subtotals = "skip"'):
        read_geography(PLACES, flows=file(text))
    assert read_geography(PLACES, flows=file(text, subtotals="skip")).flows.sum() == 900

    ages = file("age,population / All ages,100 / 0-64,80 / 0-19,20 / 20-64,60 / 65+,20")
    by_age = read_geography(PLACES, ages=ages).population[0]
    assert by_age == pytest.approx([40_000, 120_000, 40_000])

    text = (
        "place,sector,workers / 07,Industry,7031 / 07,Mining,1011 / 07,Making,6020 / 07,Shops,913"
    )
    geography = read_geography(PLACES)
    read_workforce(file(text), geography)
    assert "row 2 ('Industry')" in warned()
    assert read_workforce(file(text, subtotals="skip"), geography).employed.sum() == 7944


@pytest.mark.parametrize(
    ("unit", "text"),
    [
        ("share", "origin,destination,count / 07,08,0.1 / 08,07,0.25"),
        ("share", "origin,07,08 / 07,0.9,0.1 / 08,0.25,0.75"),
        ("percent", "origin,destination,count / 07,08,10 / 08,07,25"),
        ("percent", "origin,07,08 / 07,90,10 / 08,25,75"),
    ],
)
def test_flows_as_shares(file, warned, unit, text):
    read_geography(PLACES, flows=file(text))
    assert f'unit = "{unit}"' in warned()
    flows = read_geography(PLACES, flows=file(text, unit=unit)).flows
    assert (flows[0, 1], flows[1, 0]) == pytest.approx((20_000, 25_000))
    assert not warned()


def test_per_cent_may_have_its_sign(file):
    text = "from;to;share / 07;08;12,5 %"
    with pytest.raises(InputError, match='unit = "percent"'):
        read_geography(PLACES, flows=file(text))
    assert read_geography(PLACES, flows=file(text, unit="percent")).flows.sum() == 25_000
    with pytest.raises(InputError, match="add up to as much as 1250%"):
        read_geography(PLACES, flows=file(text.removesuffix(" %"), unit="share"))


@pytest.mark.parametrize(
    ("key", "text", "mend"),
    [
        ("places", "id,population / a,652.4 / b,1200.5", {"scale": 1000}),
        ("places", "id,population / a,6524000000 / b,12005000000", {"scale": 0.001}),
        ("flows", "origin,destination,count / 07,08,190000", {"scale": 0.5}),
        ("ages", "place,0-19,20+ / North,30000,70500 / South,10000,40000", {"unit": "share"}),
        ("contacts", "age,0-19,20+ / 0-19,80000,9000 / 20+,9000,70000", {"scale": 1e-4}),
    ],
)
def test_absurd_totals_are_doubted_until_mended(file, warned, key, text, mend):
    tables = {"places": PLACES, "ages": pd.DataFrame({"age": ["0-19", "20+"], "population": 0.5})}
    for keys in ({}, mend):
        with recording() as readings:
            read_geography(**tables | {key: file(text, **keys)})
        assert any(reading.warnings for reading in readings) == (not keys)


@pytest.mark.parametrize(
    ("label", "meant"),
    [
        *[(text, "07") for text in ("07 - Hilltop", "Hilltop (07)", "7: HILLTOP", "07 Hilltop")],
        *[(text, "07") for text in ("[07] Hilltop", "Hilltop, 07", "07_Hilltop County")],
        ("08 - Saint-Jean (Nord)", "08"),
        ("Saint-Jean (Nord) (08)", "08"),
        ("Hilltop（07）", "07"),
        ("2A–Low Vale", "2A"),
        ("07 - North", "North"),
        ("07 - Low Vale", None),
        ("07 - Elsewhere", None),
        ("09 - Hilltop", None),
        ("7-19", None),
    ],
)
def test_labels_that_join_id_and_name(label, meant):
    assert read_geography(PLACES).fits(label) == [meant] * bool(meant)


def test_either_half_may_be_all_that_the_other_table_has():
    joined = read_geography({"07 - Hilltop": 1, "08 - Vale": 1})
    assert {joined.label(text) for text in ("7", "hilltop", "Hilltop (07)")} == {"07 - Hilltop"}
    for half in ("07", "Hilltop"):
        assert read_geography({half: 1, "other": 1}).label("07 - Hilltop") == half


def test_regions_in_a_second_file(file):
    regions = file("code,name,region / 7,Hilltop,Up / 8,Saint-Jean,Down / 2A,Low,Down / 9,Far,Away")
    assert read_geography(PLACES, regions=regions).regions == ("Up", "Down", "Down")
    renamed = file("code,region / North,Norden / South,Süden")
    geography = read_geography(PLACES, regions=renamed, aliases={"N": "Norden"})
    assert geography.locate("N").tolist() == [0, 1]
    with pytest.raises(InputError, match=r"no region for 1 place: '2A"):
        read_geography(PLACES, regions=file("place,region / 07,Up / 08,Up"))
    with pytest.raises(InputError, match="row 3: '07' is in two regions"):
        read_geography(PLACES, regions=file("place,region / 07,Up / 07,Down"))


def test_modelled_flows_run_between_the_centres_of_odd_outlines():
    def shape(kind, coordinates):
        return {"type": kind, "coordinates": coordinates}

    def collection(*parts):
        return {"type": "GeometryCollection", "geometries": parts}

    triangle = shape("Polygon", [[[0, 0], [3, 0], [0, 3]], []])
    across = shape("Polygon", [[[179, 0], [-177, 0], [-177, 2], [179, 2], [179, 0]]])
    geometries = [collection(collection(triangle)), shape("Point", [5, 6]), across]
    first, *others = ({"id": i, "geometry": g} for i, g in zip(PLACES.id, geometries, strict=True))
    boundaries = {"features": [first, {"features": others}]}
    geography = read_geography(PLACES, flows="modelled", boundaries=boundaries)
    assert list(geography.boundaries) == ["07", "2A"]
    centred = PLACES.assign(lat=[1, 6, 1], lon=[1, 5, -179])
    located = read_geography(centred, flows="modelled", boundaries=boundaries)
    np.testing.assert_allclose(geography.coordinates, located.coordinates)
    np.testing.assert_allclose(geography.flows.toarray(), located.flows.toarray())
    with pytest.raises(InputError, match="no outline or point for '08"):
        read_geography(PLACES, flows="modelled", boundaries={"features": [first]})


def test_bands_that_do_not_line_up_are_split_when_asked(file):
    census = "age,population / 0-14,42000 / 15-24,32000 / 25-44,72000 / 45-64,80000 / 65+,54000"
    contacts = "age,0-19,20-59,60+ / 0-19,8,5,1 / 20-59,2,8,1.5 / 60+,0.8,3,3"
    tables = {"places": {"a": 280_000}, "ages": file(census), "contacts": file(contacts)}
    with pytest.raises(InputError, match=r"15-24 lies within none.*split_bands"):
        read_geography(**tables)
    split = read_geography(**tables, split_bands="evenly")
    assert split.population[0] == pytest.approx([58_000, 148_000, 74_000])

    other = read_geography(**tables, split_bands="evenly", age_bands=["0-9", "10-79", "80+"])
    assert other.population[0, [0, 2]] == pytest.approx([28_000, 54_000 * (20 / 35) ** 2])
    meetings = [(g.population @ g.contacts["all"]).sum() for g in (split, other)]
    assert meetings[0] == pytest.approx(meetings[1])


@pytest.mark.parametrize("mark", [" 1/", " a/", "¹", " [2]", " 3)"])
def test_a_footnote_on_one_side_does_not_part_two_spellings(mark):
    assert read_geography(PLACES).label(f"HILLTOP{mark}") == "07"
    marked = read_geography({f"Hilltop{mark}": 1e4, "Vale": 1e4})
    assert marked.label("hilltop") == f"Hilltop{mark}"
    assert not marked.fits("Hilltop 9/")


@pytest.mark.parametrize(
    ("labels", "keys", "is_doubted"),
    [
        ("07 08 Lowdale", {}, True),
        ("07 08 Lowdale", {"unknown_places": "skip"}, False),
        ("07 08 2A Abroad", {}, False),
        ("07 08 Unassigned", {}, False),
    ],
)
def test_rows_without_a_place_beside_a_place_without_rows(
    tmp_path, warned, labels, keys, is_doubted
):
    pd.DataFrame({"date": "2024-01-01", "place": labels.split(), "n": 5}).to_csv(tmp_path / "n.csv")
    source = TableSource(file=str(tmp_path / "n.csv"), **keys)
    if is_doubted:
        with pytest.raises(InputError, match=r'row 4: .*rename = { "Lowdale" = "2A" }'):
            read_series(read_geography(PLACES), source, ["n"])
    else:
        read_series(read_geography(PLACES), source, ["n"])
        assert "rename" not in warned()
