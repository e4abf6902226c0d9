"""Addressing values, resuming and mapping runs, and the size of the compiled program."""

import dataclasses
import inspect
from functools import partial

import numpy as np
import pytest
from examples import day, one_place, simulation

import quaranta as q
from quaranta.engine.batch import map_runs
from quaranta.engine.compiling import jax
from quaranta.engine.integrate import integrate
from quaranta.geography.section import GeographySection
from quaranta.keys import Key
from quaranta.models.section import ModelSection, TransitionSection
from quaranta.policy.section import DemandSection, ImportSection, MeasureSection, MoveSection

PHASES = [q.Measure(name, scale={"transmission": 0.5}) for name in ("phase 2", "phase 2.1")]


@pytest.mark.parametrize(
    "key",
    [
        "measures.phase 2.1.scale.transmission",
        'measures."phase 2.1".scale.transmission',
        "measures.1.scale.transmission",
        Key(("measures", "phase 2.1", "scale", "transmission")),
    ],
)
def test_every_spelling_of_a_key_changes_the_same_value(key):
    changed = simulation(geography=one_place(), measures=PHASES).with_values({key: 0.9})
    assert [m.scale["transmission"].item() for m in changed.measures] == [0.5, 0.9]


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("measures.2.ramp", "no measure '2'"),
        ("measures.0.rump", "Did you mean 'ramp'"),
        ("measures.0.ramp.x", "has no entries"),
        ("measures.0", "no value"),
        ("model", "no value"),
    ],
)
def test_a_key_that_addresses_nothing_is_refused(key, message):
    with pytest.raises(q.InputError, match=message):
        simulation(geography=one_place(), measures=PHASES).with_values({key: 1.0})


def test_beta_replaces_an_r0_that_the_model_gives_by_default():
    sir = q.builtin_model("sir")
    model = dataclasses.replace(sir, parameters={**sir.parameters, "R0": 5})
    base = simulation(model, one_place())
    assert base.inputs.schedule.parameters["beta"].item() == pytest.approx(0.5)
    changed = base.with_values({"parameters.beta": 0.2})
    assert changed.inputs.schedule.parameters["beta"].item() == 0.2


def test_mapped_runs_come_in_order_whatever_their_length():
    base = simulation(geography=one_place(), days=20)
    ends = [{"end": day(n)} for n in (20, 3, 11)]
    found = map_runs(base, ends, lambda r, i: (i, r.series["I"][-1].item()))
    positions, last = zip(*found, strict=True)
    assert positions == (0, 1, 2)
    np.testing.assert_allclose(last, 10 * np.exp(0.17 * np.array([20, 3, 11])), rtol=2e-3)


def primitives(jaxpr):
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        for inner in equation.params.values():
            if hasattr(inner := getattr(inner, "jaxpr", inner), "eqns"):
                yield from primitives(inner)


def test_a_plain_model_pays_for_no_feature_that_it_does_not_use():
    seir = simulation("seir")
    program = partial(integrate, seir.structure, seir.model.series, substeps=1)
    names = list(primitives(jax.make_jaxpr(program)(seir.inputs).jaxpr))
    # The effective population once a day; then to the places and back, for each slope.
    assert names.count("dot_general") == 3
    assert len(names) <= 128  # it has 122; the rest is room for releases of JAX


@pytest.mark.parametrize(
    ("section", "kind", "only_in_files", "only_in_python", "spelt"),
    [
        (MoveSection, q.Move, "", "", {}),
        (ImportSection, q.Import, "", "", {}),
        (TransitionSection, q.Transition, "", "among", {"to": "target"}),
        (
            ModelSection,
            q.Model,
            "coupling substeps stages strata",
            "one_contact parameters source",
            {},
        ),
    ],
)
def test_a_section_agrees_with_its_class(section, kind, only_in_files, only_in_python, spelt):
    in_files = {spelt.get(name, name): key for name, key in section.model_fields.items()}
    in_python = {field.name: field for field in dataclasses.fields(kind)}
    assert in_files.keys() - in_python.keys() == set(only_in_files.split())
    assert in_python.keys() - in_files.keys() == set(only_in_python.split())
    for name in in_files.keys() & in_python.keys():
        field, stated = in_python[name], in_files[name].default
        default = field.default
        if field.default_factory is not dataclasses.MISSING:
            default = field.default_factory()
        # None in a file stands for a key that is left out.
        if default is not dataclasses.MISSING and stated is not None:
            assert stated == (list(default) if isinstance(default, tuple) else default), name


def test_a_measure_keeps_the_defaults_of_the_keys_that_it_declares_again():
    calendar = q.Calendar("", calendar=None)
    defaults = {key: getattr(calendar, key) for key in MeasureSection.model_fields}
    defaults["demand"] = DemandSection(**calendar.demand)  # a measure holds it as a plain mapping
    assert defaults == dict(MeasureSection())


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"rmap": 3}, "measures.m.rmap: there is no such key. Did you mean 'ramp'"),
        ({"lag": 2.5}, "measures.m.lag: give a valid integer"),
        ({"among": "all"}, "measures.m.among: give 'residents' or 'present'"),
    ],
)
def test_a_measure_checks_its_keys_as_a_study_file_does(keys, told):
    with pytest.raises(q.InputError, match=told):
        q.Measure("m", **keys)


def test_a_measure_takes_names_and_days_as_numpy_gives_them():
    measure = q.Measure("m", places=np.array([1, 2]), ages="70+", lag=np.float64(3))
    assert (measure.places, measure.ages, measure.lag) == (["1", "2"], ["70+"], 3)


def test_the_geography_section_agrees_with_its_reader():
    _, *options = inspect.signature(q.read_geography).parameters.values()
    for option in options:
        assert (GeographySection.model_fields[option.name].default or None) == (
            option.default or None
        )


def test_steps_that_would_create_people_are_refused():
    chain = [q.Transition(a, b, 2.4) for a, b in zip("ABCD", "BCDE", strict=True)]
    infection = q.Transition("S", "A", "infection")
    model = q.Model(list("SABCDE"), [infection, *chain], infectious={"A": 0})
    for substeps in (1, 2):
        with pytest.raises(q.InputError, match="cannot follow these rates"):
            simulation(model, one_place(), substeps=substeps)
    simulation(model, one_place(), substeps=3)
    simulation("sir", one_place(), parameters={"gamma": 1.5}, substeps=1)  # coarse, never negative


def test_a_measure_that_was_read_for_one_geography_is_checked_again_for_another():
    closing = q.Measure("closing", places=["b"], scale={"transmission": 0.5})
    (read,) = simulation(measures=[closing]).measures
    with pytest.raises(q.InputError, match="closing"):
        simulation(geography=one_place(), measures=[read])
