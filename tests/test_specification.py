"""The manual, the saved format and the table of conflicts say what the code does."""

import ast
import dataclasses
import json
import re
import runpy
import typing
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from emistats import EmiError, backtest, compare, emi, load, select_threshold
from emistats.filters.garch import Garch
from emistats.inputs.frame import Terms
from emistats.model.combinations import CONFLICTS, FROM_DASK, GATHERED, spelt
from emistats.online import gathering
from emistats.storage import schema
from emistats.storage.records import decode, encode
from emistats.tails.automatic import hyperparameters
from emistats.tails.kinds import KINDS

ROOT = Path(__file__).parents[1]
SCRIPT = runpy.run_path(str(ROOT / "scripts" / "write_tables.py"))
STAGES = {
    path: path.read_text("utf-8")
    for path in Path(hyperparameters.__file__).parent.rglob("*.py")
    if path.name != "hyperparameters.py"
}


@pytest.mark.parametrize("name", SCRIPT["TABLES"])
def test_the_manual_s_tables_are_those_of_the_code(name):
    path, text = SCRIPT["page_with"](name)
    assert path.read_text("utf-8") == text, "run `python scripts/write_tables.py`"


def test_every_constant_is_used():
    source = "".join(STAGES.values())
    groups = {name: each for name, each in vars(hyperparameters).items() if re.fullmatch("[A-Z][A-Z_]+", name)}
    names = [
        f"{name}.{field}" for name, each in groups.items() if dataclasses.is_dataclass(each) for field in vars(each)
    ]
    assert len(names) > 100 and [name for name in names if not re.search(rf"\b{name}\b", source)] == []


def test_no_stage_has_a_fraction_of_its_own():
    found = {
        (path.name, node.value)
        for path, text in STAGES.items()
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Constant) and isinstance(node.value, float)
    }
    assert {each for each in found if each[1] not in (0.5, 1.0, 10.0) and each[1] > 1e-6} == set()


def test_the_source_and_the_manual_cite_the_same_equations():
    in_manual = re.findall(r"  \((\d+)\)$", (ROOT / "docs" / "methods.md").read_text("utf-8"), re.MULTILINE)
    assert list(map(int, in_manual)) == list(range(1, len(in_manual) + 1))
    assert set(re.findall(r"(?<= )\((\d\d?)\)", "".join(STAGES.values()))) == set(in_manual)


def records_within(kind):
    if not dataclasses.is_dataclass(kind):
        return {each for part in typing.get_args(kind) for each in records_within(part)}
    found = set()
    for path in schema.keys_of(kind).values():
        owners = [kind]
        for name in path.split("."):
            hints = [typing.get_type_hints(each).get(name) for each in owners if dataclasses.is_dataclass(each)]
            owners = [part for hint in hints for part in typing.get_args(hint) or [hint]]
        found.update(*map(records_within, owners))
    return found | {kind}


def test_every_saved_record_has_its_keys_listed_and_loses_no_field():
    records = set().union(*map(records_within, [Terms, Garch, *KINDS.values()]))
    assert len(records) > 20 and records <= schema.SCHEMA.keys()
    for kind in schema.SCHEMA:
        saved = {path.partition(".")[0] for path in schema.keys_of(kind).values()}
        assert saved == {field.name for field in dataclasses.fields(kind)}


def test_a_field_can_be_renamed_and_moved_without_a_new_format(monkeypatch):
    @dataclasses.dataclass
    class Part:
        persistence: float

    @dataclasses.dataclass
    class Renamed:
        level: float
        part: Part

    monkeypatch.setitem(schema.SCHEMA, Renamed, "mean=level beta=part.persistence")
    assert decode(Renamed, {"mean": 1.0, "beta": 0.9}) == Renamed(1.0, Part(0.9))
    assert encode(Renamed(1.0, Part(0.9))) == {"mean": 1.0, "beta": 0.9}


def keys_within(value, path=""):
    if not isinstance(value, dict) or "array" in value:
        return {path}
    return set().union(*(keys_within(item, f"{path}/{key}") for key, item in value.items()))


@pytest.mark.parametrize("path", sorted((ROOT / "tests" / "saved" / "version2").glob("*.emi")), ids=lambda x: x.stem)
def test_a_released_file_keeps_its_keys_when_it_is_saved_again(path, tmp_path):
    load(path).save(tmp_path / "again.emi", data=False)
    old, new = (json.loads(zipfile.ZipFile(each).read("model.json")) for each in (path, tmp_path / "again.emi"))
    assert keys_within(old["model"]) <= keys_within(new["model"])


RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"y": RNG.standard_t(5, 600), "x": RNG.uniform(1, 2, 600), "capped": RNG.random(600) < 0.02})
DATA["capped"] &= DATA["y"] > 1
OPTIONS = {
    "threshold": {"threshold": 1.0},
    "tau0": {"tau0": 0.85},
    "decluster": {"decluster": 1},
    "censored": {"censored": "capped"},
    "censoring given as values": {"censored": DATA["capped"]},
    "volatility": {"volatility": "ewma"},
    "adapt": {"adapt": True},
    "weights": {"weights": "x"},
    "a lower tail": {"side": "lower", "tau0": 0.2},
    "time": {"time": "x"},
    "group": {"group": "capped"},
    "the pooled tail": {"tail": "pooled"},
    "weights given as values": {"weights": DATA["x"]},
    "a tau0 chosen from the data": {"tau0": "auto"},
    "an offset": {"tail": "regression", "scale": "~ offset(log(x))"},
}


def on_dask(options):
    import dask.dataframe as dd

    return emi("y ~ x", DATA, **options).predict(dd.from_pandas(DATA, npartitions=2))


def from_dask(options):
    import dask.dataframe as dd

    return emi("y ~ x", dd.from_pandas(DATA, npartitions=2), **{"tail": "regression"} | options)


OF_GATHERED = {
    "results for the training rows": lambda fit: fit.predict(),
    "update()": lambda fit: fit.update(DATA[:5]),
    "cross_check()": lambda fit: fit.cross_check(),
    "solve_mpec()": lambda fit: fit.solve_mpec(),
    "goodness_of_fit()": lambda fit: fit.goodness_of_fit(),
    "extremal_index()": lambda fit: fit.extremal_index(),
    "blocks or clusters": lambda fit: fit.summary(scheme="block"),
    "comparing fits row by row": lambda fit: compare(fit, n_boot=2, folds=2),
    "a likelihood": lambda fit: fit.aic,
}
SERVICES = {
    FROM_DASK: from_dask,
    "a backtest": lambda options: backtest("y ~ x", DATA, 0.95, 500, 100, **options),
    "horizon": lambda options: backtest("y ~ x", DATA, 0.95, 500, 100, horizon=2, **options),
    "a Dask table": on_dask,
    "folds": lambda options: compare(emi("y ~ x", DATA, **options), n_boot=2, folds=2),
    "validation()": lambda options: emi("y ~ x", DATA, **options).validation(),
    "goodness_of_fit()": lambda options: emi("y ~ x", DATA, **options).goodness_of_fit(19),
    "select_threshold()": lambda options: select_threshold("y ~ x", DATA, **options),
    "solve_mpec()": lambda options: emi("y ~ x", DATA, **options).solve_mpec(),
    "update()": lambda options: emi("y ~ x", DATA, **options).update(DATA[:5]),
}


@pytest.mark.parametrize(
    "pair", [(each.first, other) for each in CONFLICTS for other in each.others], ids=" with ".join
)
def test_each_listed_conflict_is_refused(pair, monkeypatch):
    monkeypatch.setattr(gathering, "SAMPLE", 280)
    monkeypatch.setattr(gathering, "RAREST", 30)
    options = {key: value for name in pair for key, value in OPTIONS.get(name, {}).items()}
    services = {GATHERED: lambda given: OF_GATHERED[pair[1]](from_dask(given))} if GATHERED in pair else SERVICES
    (run,) = [services[name] for name in pair if name in services] or [lambda given: emi("y ~ x", DATA, **given)]
    with pytest.raises(EmiError, match=re.escape(f"{spelt(pair[0])} cannot go with {spelt(pair[1])}, as ")):
        run(options)
