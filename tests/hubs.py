"""Invented hubs, and a check of a file against a tasks.json that shares no code with the writer."""

import math

import pandas as pd

ENDS = ("target_end_date", "target_date")
COUNTS = {"type": "double", "minimum": 0}
QUANTILES = {"quantile": {"output_type_id": {"required": [0.1, 0.5, 0.9]}, "value": COUNTS}}


def weekly(first, count):
    return pd.date_range(first, periods=count, freq="7D").strftime("%F").tolist()


def samples(fewest, most, compound, **value):
    limits = {"min_samples_per_task": fewest, "max_samples_per_task": most, "type": "integer"}
    limits |= {"compound_taskid_set": compound} if compound else {}
    rules = {"output_type_id_params": limits, "is_required": True, "value": COUNTS | value}
    return {"sample": rules}


def probabilities(kind, ids):
    return {kind: {"output_type_id": {"required": ids}, "value": COUNTS | {"maximum": 1}}}


def model_task(target, outputs=QUANTILES, units="count", **ids):
    """A list of values is optional, and a tuple is required."""

    def entry(values):
        if isinstance(values, dict):
            return values
        key = "required" if isinstance(values, tuple) else "optional"
        return {"required": None, "optional": None} | {key: values and list(values)}

    names = [target] if isinstance(target, str) else target
    about = {"target_units": units} | ({"time_unit": "week"} if ids.get("horizon") else {})
    return {
        "task_ids": {name: entry(values) for name, values in {"target": names, **ids}.items()},
        "output_type": outputs,
        "target_metadata": [{"target_id": n, "target_keys": {"target": n}, **about} for n in names],
    }


def hub(*model_tasks):
    entry = {"round_id_from_variable": True, "round_id": "origin_date"}
    return {"rounds": [entry | {"model_tasks": list(model_tasks)}]}


def read_as_text(path):
    if path.suffix == ".parquet":
        rows = pd.read_parquet(path, dtype_backend="pyarrow").astype("string").fillna("")
        return rows.astype(object)
    return pd.read_csv(path, dtype=object, keep_default_na=False)


def faults_in(path, config):
    """List the rules of the hubverse that a file breaks."""
    rows = read_as_text(path)
    entries = [
        entry
        for entry in config["rounds"]
        if path.name.startswith(tuple(f"{name}-" for name in round_names(entry)))
    ]
    if len(entries) != 1:
        return ["its name is of no round"]
    (entry,) = entries
    columns = list(entry["model_tasks"][0]["task_ids"])
    if sorted(rows) != sorted([*columns, "output_type", "output_type_id", "value"]):
        return ["columns"]
    faults = ["repeated rows"] * bool(rows.drop(columns="value").duplicated().any())
    if entry["round_id_from_variable"] and set(rows[entry["round_id"]]) != {path.name[:10]}:
        faults.append("rows of another round")
    rows["value"] = rows["value"].astype(float)
    homes, sample_ids = pd.Series(0, rows.index), []
    for task in entry["model_tasks"]:
        inside = rows["output_type"].isin(list(task["output_type"]))
        for column, values in task["task_ids"].items():
            inside &= rows[column].isin(allowed(values) or ["", "NA"])
        homes += inside
        if inside.any():
            faults += faults_of_a_task(rows[inside], task)
            sample_ids += set(rows["output_type_id"][inside & (rows["output_type"] == "sample")])
    faults += ["rows of no task"] * bool((homes != 1).any())
    return faults + ["a sample spans tasks"] * (len(sample_ids) > len(set(sample_ids)))


def round_names(entry):
    if not entry["round_id_from_variable"]:
        return [entry["round_id"]]
    return [
        d for task in entry["model_tasks"] for d in allowed(task["task_ids"][entry["round_id"]])
    ]


def allowed(values, keys=("required", "optional")):
    return [str(value) for key in keys for value in (values or {}).get(key) or ()]


def faults_of_a_task(rows, task):
    faults, columns = [], [name for name in task["task_ids"] if name not in ENDS]
    units = rows.drop_duplicates([*columns, "output_type"])
    for column in columns:
        required = set(allowed(task["task_ids"][column], ["required"]))
        others = [name for name in (*columns, "output_type") if name != column]
        if required and not all(required <= set(own) for _, own in units.groupby(others)[column]):
            faults.append(f"a required {column} is missing")
    if "target_end_date" in rows and allowed(task["task_ids"]["target_end_date"]):
        weeks = pd.to_timedelta(7 * units["horizon"].astype(int), "D")
        if (pd.to_datetime(units["target_end_date"]) - weeks).nunique() > 1:
            faults.append("horizons are not a week apart")
    for kind, rules in task["output_type"].items():
        own = rows[rows["output_type"] == kind]
        if rules.get("is_required") and len(own[columns].drop_duplicates()) < len(
            units[columns].drop_duplicates()
        ):
            faults.append(f"the required {kind} is missing")
        if len(own):
            faults += [f"{kind}: {text}" for text in faults_of_an_output(own, columns, kind, rules)]
    return faults


def faults_of_an_output(rows, columns, kind, rules):
    value, values = rules["value"], rows["value"]
    if not values.between(value.get("minimum", -math.inf), value.get("maximum", math.inf)).all():
        yield "out of bounds"
    if value["type"] == "integer" and (values % 1).any():
        yield "not whole"
    if kind == "sample":
        yield from faults_of_samples(rows, columns, rules["output_type_id_params"])
    elif kind in ("mean", "median"):
        if not rows["output_type_id"].isin(["", "NA"]).all():
            yield "it has an id"
    else:
        table = rows.pivot(index=columns, columns="output_type_id", values="value")
        ids = allowed(rules["output_type_id"])
        if set(table) != set(ids) or table.isna().any(axis=None):
            yield "other ids"
        elif kind == "pmf" and ((table.sum(axis=1) - 1).abs() > 1e-9).any():
            yield "it does not sum to one"
        elif kind != "pmf" and (table[ids].diff(axis=1) < 0).any(axis=None):
            yield "it falls"


def faults_of_samples(rows, columns, limits):
    ids, compound = rows["output_type_id"], limits.get("compound_taskid_set")
    counts = rows.groupby(columns).size()
    if not counts.between(limits["min_samples_per_task"], limits["max_samples_per_task"]).all():
        yield "too few or too many"
    if limits["type"] == "integer" and not all(map(str.isdecimal, set(ids))):
        yield "ids are not whole numbers"
    if max(map(len, set(ids))) > limits.get("max_length", math.inf):
        yield "ids are too long"
    if compound:
        if len(rows[[*compound, "output_type_id"]].drop_duplicates()) > ids.nunique():
            yield "one spans several units"
        spanned = rows[[name for name in columns if name not in compound]].drop_duplicates()
        if (ids.value_counts() != max(len(spanned), 1)).any():
            yield "one lacks some of the other task ids"
