"""Quaranta beside its peers and SciPy, on the same equations and against the same reference."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pandas as pd
from contestants import seir_scipy, sepia_scipy
from contestants.serve import error, seconds
from timing import SHARED_DATA, Row, clock, contestant, environment_of, in_turn, ratio, shown

import quaranta as q
from quaranta.engine.batch import chunk_sizes, run
from quaranta.engine.compiling import ON_ONE_THREAD, jax
from quaranta.engine.couplings.commuting import Commuting, commuters_per_resident
from quaranta.jobs.workers import Workers, usable_cores
from quaranta.models.expression import evaluate
from quaranta.pipeline import load_study

PEERS = {
    "memilio-simulation==2.4.1": "seir_memilio",
    "summerepi2==1.3.6": "seir_summer",
    "pySODM==0.2.5": "seir_pysodm",
}
EPYDEMIX, EPYMORPH = "epydemix==1.5.0", "epymorph==1.2.0"
DAYS, BATCH, MOST_ERROR = 200, 1_000, 1e-4
SEIR = {"beta": 0.27, "sigma": 0.2, "gamma": 0.1}


def seir_job():
    """MEmilio's model, which it cannot change: half of the contacts at home and half at work.

    That makes the force of infection one dense matrix times the prevalence. Everyone else is
    handed this matrix.
    """
    italy = q.load_dataset("italy").geography
    people = italy.residents
    commuting = commuters_per_resident(italy).toarray()
    commuting += np.diag(1 - commuting.sum(axis=1))
    at_work = commuting / (people @ commuting) @ commuting.T * people
    exposed = 100.0 * (np.array(italy.ids) == "015")
    job = SEIR | {"days": DAYS, "error": MOST_ERROR, "commuting": commuting}
    job["start"] = np.array([people - exposed, exposed, 0 * people, 0 * people])
    job["mixing"] = (np.eye(len(people)) + at_work) / 2
    return job | {"reference": seir_scipy.solve(job, "DOP853", 1e-12, 1e-12)}


def seir_simulation(job):
    people, ids = job["start"].sum(axis=0), [f"{n:03d}" for n in range(len(job["mixing"]))]
    pairs = pd.MultiIndex.from_product([ids, ids], names=["origin", "destination"])
    flows = pd.DataFrame({"count": (people[:, None] * job["mixing"]).ravel()}, pairs).reset_index()
    return q.Simulation(
        q.builtin_model("seir"),
        q.read_geography(dict(zip(ids, people, strict=True)), flows=flows),
        start="2020-01-01",
        end=np.datetime64("2020-01-01") + np.timedelta64(DAYS, "D"),
        parameters=SEIR,
        initial={"E": dict(zip(ids, job["start"][1], strict=True))},
        coupling="exposure",
    )


def seir():
    job = seir_job()
    simulation = seir_simulation(job)
    names, over = list("SEIR"), {"parameters.beta": np.linspace(SEIR["beta"], 0.3, BATCH)}

    def batch(workers):
        return q.simulate(simulation, over=over, series=names, workers=workers)

    errors = {
        "one": error(q.simulate(simulation)[names].to_dataarray(), job["reference"]),
        "batch": error(batch(Workers()).isel(run=0).to_dataarray(), job["reference"]),
    }
    clocks = {
        "one": clock(lambda: q.simulate(simulation, series=names), 10),
        # Twice, or the first of these would pay for fresh memory that the other then reuses.
        "batch": clock(lambda: batch(Workers()), 2),
        "one core": clock(lambda: batch(Workers(1)), 2),
        "floor": products(simulation, 4 * DAYS),
        "batch floor": products_in_batches(simulation, 4 * DAYS),
    }
    ways = {}
    with ExitStack() as running:
        for name, module in {**PEERS, "SciPy": "seir_scipy"}.items():
            python = [environment_of(name)] if name in PEERS else []
            entered = running.enter_context(contestant(module, job, *python))
            ways[name], errors[name], clocks[name] = entered
        times = in_turn(clocks)
    fastest = min(PEERS, key=lambda name: times[name].min())
    yield Row("SEIR: Quaranta", shown(times["one"]), errors["one"], "1")
    yield Row(f"SEIR: its {4 * DAYS} matrix products alone", shown(times["floor"]))
    for name, way in ways.items():
        what = f"SEIR: {name.replace('==', ' ')} ({way})"
        yield Row(what, shown(times[name]), errors[name], ratio(times[name], times["one"]))
    for name, cores in (("batch", "every core"), ("one core", "one core")):
        each = times[name] / BATCH
        what = f"SEIR: each of {BATCH:,} runs on {cores}, against the fastest peer"
        yield Row(what, shown(each), errors["batch"], ratio(times[fastest], each))
    what = "SEIR: the matrix products alone of each, on every core, against the fastest peer"
    floor = times["batch floor"]
    yield Row(what, shown(floor), None, ratio(times[fastest], floor))


def chance():
    """The error is taken with 10⁹ times the people: with fewer, first arrivals are still luck."""
    job = seir_job() | {"error": np.inf}
    vast = job | {name: 1e9 * job[name] for name in ("start", "reference")}
    simulation, names = seir_simulation(job), list("SEIR")
    drawn = q.simulate(seir_simulation(vast), runs=1, series=names)
    own = error(drawn.isel(run=0).to_dataarray(), vast["reference"])
    with contestant("chance_epydemix", vast, environment_of(EPYDEMIX)) as (_, theirs, _):
        errors = {EPYDEMIX: theirs}
    one = simulation.with_values({"chance": (0, 0)})
    clocks, ways = {"one": clock(lambda: q.simulate(one, series=names))}, {}
    with ExitStack() as running:
        for name in (EPYDEMIX, EPYMORPH):
            served = contestant(f"chance_{name.partition('==')[0]}", job, environment_of(name))
            ways[name], _, clocks[name] = running.enter_context(served)
        times = in_turn(clocks, 3)
    every = seconds(lambda: q.simulate(simulation, runs=BATCH, series=names), 2)
    yield Row("Stochastic SEIR: Quaranta, one run", shown(times["one"]), own, "1")
    for name, way in ways.items():
        what = f"Stochastic SEIR: {name.replace('==', ' ')} ({way})"
        against = ratio(times[name], times["one"])
        yield Row(what, shown(times[name]), errors.get(name), against)
    what = f"Stochastic SEIR: {BATCH:,} runs on every core"
    yield Row(what, shown(every), own)


def sepia_job(simulation):
    model, values = simulation.model, run(simulation).values()
    shape = (len(simulation.dates), len(simulation.geography.ids))
    first = {name: np.ravel(table)[0] for name, table in values.items()}
    progress = np.zeros((len(model.compartments),) * 2)
    for step in model.transitions:
        source, target = map(model.compartments.index, (step.source, step.target))
        if not step.infects:
            rate = evaluate(step.expression, first)
            progress[[source, target], source] += [-rate, rate]
    job = {
        "start": np.array([simulation.inputs.initial[name][:, 0] for name in model.compartments]),
        "outward": commuters_per_resident(simulation.geography).toarray(),
        "progress": progress,
        "betas": [evaluate(model.infectiousness[name], first) for name in "PIA"],
        "transmission": np.broadcast_to(values["transmission"][..., 0], shape),
        "away": np.broadcast_to((values["time_away"] * values["mobility"])[..., 0], shape),
    }
    return job | {"reference": sepia_scipy.day_by_day(job, "DOP853", 1e-12, 1e-12)}


def sepia():
    study = SHARED_DATA / "sepia-reference" / "study.toml"
    if not study.exists():
        yield Row("SEPIA", "skipped: no ../shared/data")
        return
    simulation = load_study(study).baseline.simulation
    job, names = sepia_job(simulation), list(simulation.model.compartments)
    own = job["error"] = error(q.simulate(simulation)[names].to_dataarray(), job["reference"])

    def misfit(values):
        return (q.simulate(simulation.with_values(values))["admissions"].data[1:] ** 2).sum()

    values = {"parameters.beta": 1.26, "initial.E": simulation.inputs.initial["E"]}
    forward, gradient = jax.jit(misfit), jax.jit(jax.grad(misfit))
    with contestant("sepia_scipy", job) as (way, theirs, scipy):
        clocks = {
            "one": clock(lambda: q.simulate(simulation, series=names), 10),
            "floor": products(simulation, 12 * (len(simulation.dates) - 1)),
            "forward": clock(lambda: jax.block_until_ready(forward(values)), 10),
            "gradient": clock(lambda: jax.block_until_ready(gradient(values)), 10),
        }
        times = in_turn(clocks | {"SciPy": scipy})
    yield Row("SEPIA: Quaranta", shown(times["one"]), own, "1")
    yield Row("SEPIA: its matrix products alone", shown(times["floor"]))
    against = ratio(times["SciPy"], times["one"])
    yield Row(f"SEPIA: SciPy ({way})", shown(times["SciPy"]), theirs, against)
    told = ratio(times["gradient"], times["forward"])
    what = f"SEPIA: a gradient, against the same run under `jit` ({shown(times['forward'])})"
    yield Row(what, shown(times["gradient"]), None, told)


def products(simulation, count):
    """A clock for the floor: the run's dense products, and nothing else."""
    matrix = jax.device_put(Commuting.network(simulation.geography).outward)
    people = simulation.geography.population

    @jax.jit
    def repeat(matrix, people):
        return jax.lax.fori_loop(0, count, lambda _, x: matrix @ x + people, people)

    return clock(lambda: repeat(matrix, people).block_until_ready(), 10)


def products_in_batches(simulation, count, batches=8):
    """The same floor for each run of a batch, whose products are of a matrix by a matrix."""
    matrix = jax.device_put(simulation.inputs.network.outward)
    size, _ = chunk_sizes(simulation, None, BATCH)
    people = np.tile(simulation.geography.population, (size, 1, 1))

    def repeat(matrix, people):
        return jax.lax.fori_loop(0, count, lambda _, x: matrix @ x + people, people)

    together = jax.jit(jax.vmap(repeat, (None, 0)), compiler_options=ON_ONE_THREAD)

    def every_batch():
        with ThreadPoolExecutor(usable_cores()) as threads:
            list(threads.map(lambda _: np.asarray(together(matrix, people)), range(batches)))

    read = clock(every_batch)
    return lambda: read() / (batches * len(people))
