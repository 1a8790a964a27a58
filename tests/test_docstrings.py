"""Every public name is documented, and its example prints what it shows."""

import doctest
import inspect
import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import emistats

REFERENCE = (Path(__file__).resolve().parents[1] / "docs" / "api.md").read_text(encoding="utf-8")


def public_objects():
    """By qualified name, so that a method that several classes inherit counts once."""
    tops = [getattr(module, name) for module in (emistats, emistats.datasets) for name in module.__all__]
    members = [
        member.fget if isinstance(member, property) else member
        for top in filter(inspect.isclass, tops)
        for name, member in inspect.getmembers(top)
        if not name.startswith("_")
    ]
    found = [each for each in tops + members if inspect.isfunction(each) or inspect.isclass(each)]
    return {each.__qualname__: each for each in found if each.__module__.startswith("emistats.")}


def needs_sections(name):
    """One line is enough for a property, an error or a warning."""
    owner, _, member = name.rpartition(".")
    if owner:
        return not isinstance(getattr(PUBLIC.get(owner), member, None), property)
    return not (inspect.isclass(PUBLIC[name]) and issubclass(PUBLIC[name], Exception))


def section(name, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=\n\n\w+\n-+\n|\Z)", inspect.getdoc(PUBLIC[name]), re.M | re.S)
    return found[1] if found else ""


PUBLIC = public_objects()
IN_FULL = list(filter(needs_sections, PUBLIC))


def test_every_public_name_has_a_docstring():
    assert {"emi", "load_river", "EmiFit.params", "Report.to_latex", "Uncertainty.predict"} <= PUBLIC.keys()
    assert [name for name, each in PUBLIC.items() if not each.__doc__] == []


@pytest.mark.parametrize("name", [name for name in IN_FULL if inspect.isfunction(PUBLIC[name])])
def test_the_parameters_and_the_result_are_described(name):
    signature = inspect.signature(PUBLIC[name])
    described = re.findall(r"^\**(\w+).*\n    \S", section(name, "Parameters"), re.M)
    assert described == [each for each in signature.parameters if each != "self"]
    assert bool(section(name, "Returns")) == (signature.return_annotation not in (None, "None"))


def with_marks(name):
    return pytest.param(name, marks=[pytest.mark.r] * ("cross_check" in section(name, "Examples")))


@pytest.mark.parametrize("name", list(map(with_marks, IN_FULL)))
def test_the_example_runs_by_itself(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example, report = doctest.DocTestParser().get_doctest(section(name, "Examples"), {}, name, None, 0), []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(example, out=report.append)
    pyplot.close("all")
    assert attempted and not failed, "".join(report) or "there is no example"


def test_the_index_of_the_reference_names_every_function_and_method_of_a_fit():
    index = REFERENCE.partition("\n::: ")[0]
    names = [*emistats.__all__, *emistats.datasets.__all__]
    names += [name.removeprefix("EmiFit.") for name in PUBLIC if name.startswith("EmiFit.")]
    assert [name for name in names if not re.search(rf"`[\w.]*\b{name}\b", index)] == []
