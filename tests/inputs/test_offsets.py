"""offset() as a column of the scale's design."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from emistats import EmiError
from emistats.inputs.formula.design import Design
from emistats.inputs.formula.one_row import row_builder
from emistats.inputs.frame import model_frame
from emistats.storage.records import decode, encode


@pytest.mark.parametrize("rest", ["1", "z", "0 + g", "z * g + flag", "x + cc(z, df=3)"])
def test_offsets_come_last_and_change_nothing_else(table, rest):
    frame = model_frame("y ~ 1", table, extra={"scale": f"~ offset(log(x)) + {rest} + offset(k)", "shape": f"~ {rest}"})
    design, others = frame.designs["scale"], frame.columns["shape"]
    assert design.columns == [*others, "offset(log(x))", "offset(k)"]
    assert (design.offsets, frame.designs["shape"].offsets) == ((len(others), len(others) + 1), ())
    expected = np.column_stack([frame.matrices["shape"], np.log(table.x), table.k])
    assert_array_equal(frame.matrices["scale"], expected)
    assert_allclose(design.matrix(table[:2]), expected[:2])
    row = table.iloc[0].to_dict()
    built = row_builder([design], list(design.ranges))([float(row[name]) for name in design.ranges], row)
    assert_allclose(built, expected[0, design.has_intercept :])


def test_offsets_are_saved_and_older_files_have_none(table):
    record = encode(model_frame("y ~ 1", table, extra={"scale": "~ offset(z)"}).designs["scale"])
    assert decode(Design, record).offsets == (1,)
    del record["offsets"]
    assert decode(Design, record).offsets == ()


@pytest.mark.parametrize(
    ("formula", "extra", "message"),
    [
        ("y ~ z + offset(x)", {}, "main formula.*as a term, or model y / exposure"),
        ("offset(y) ~ z", {}, "main formula"),
        ("y ~ z", {"shape": "~ offset(x)"}, "cannot be in shape="),
        ("y ~ z", {"scale": "~ g:offset(x)"}, "interaction"),
        ("y ~ z", {"scale": "~ z * offset(x)"}, "interaction"),
        ("y ~ z", {"scale": "~ z - offset(x)"}, "subtracted"),
        ("y ~ z", {"scale": "~ log(offset(x))"}, "a term of its own"),
        ("y ~ z", {"scale": "~ offset(offset(x))"}, "a term of its own"),
        ("y ~ z", {"scale": "~ offset(g)"}, "needs numbers"),
        ("y ~ z", {"scale": "~ offset(poly(x, 2))"}, "one number a row"),
        ("y ~ z", {"scale": "~ offset(x, z)"}, "takes 1 argument"),
        ("y ~ z", {"scale": "~ offset(log(z))"}, "above 0"),
    ],
)
def test_refusals(table, formula, extra, message):
    with pytest.raises(EmiError, match=message):
        model_frame(formula, table, extra=extra)
