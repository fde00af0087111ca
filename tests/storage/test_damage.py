"""Files with one field changed, and whole files of kinds that the released ones lack."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import gsmfit
from benchmarks import damaged_files
from gsmfit import DataError
from tests.storage.saved_models import FOLDER, training_rows

pytestmark = pytest.mark.filterwarnings("ignore::gsmfit.GsmWarning")


@pytest.mark.parametrize("released", [False, True], ids=["saved anew", "released"])
def test_a_changed_field_is_refused_or_changes_no_answer(released):
    verdicts = dict(damaged_files.trials(25, 0, released))
    assert {k: v for k, v in verdicts.items() if v not in ("refused", "harmless")} == {}


def edited(content, change):
    """Let `change` edit the JSON and the list of arrays in place."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        tree = json.loads(archive.read("model.json"))
        arrays = [np.load(io.BytesIO(archive.read(f"{i}.npy"))) for i in range(tree["arrays"])]
    change(tree, arrays)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("model.json", json.dumps(tree))
        for i, array in enumerate(arrays):
            with archive.open(f"{i}.npy", "w") as member:
                np.save(member, array)
    return io.BytesIO(buffer.getvalue())


def saved(result, data=False):
    result.save(buffer := io.BytesIO(), data=data)
    return buffer.getvalue()


def released(name):
    return (FOLDER / "format-2" / f"{name}.gsm").read_bytes()


@pytest.mark.parametrize(
    "edit", [lambda knots: knots[:0], lambda knots: knots[::-1], lambda knots: knots * np.nan]
)
def test_knots_that_would_lead_a_compiled_loop_astray_are_refused_by_name(edit):
    def change(tree, arrays):
        basis = tree["structure"]["predictors"][0]["terms"][1]["margins"][0]["basis"]
        arrays[basis["knots"]["array"]] = edit(arrays[basis["knots"]["array"]])

    with pytest.raises(DataError, match=r"damaged.*terms/1/margins/0.*knots"):
        gsmfit.load(edited(released("maxima"), change))


def test_a_label_that_could_be_another_models_is_caught_by_the_checksum():
    def change(tree, arrays):
        [factor] = (variable for variable in tree["variables"] if variable["levels"])
        factor["levels"][1] = 7

    content = saved(gsmfit.gsm("y ~ g", training_rows()).fit())
    with pytest.raises(DataError, match="checksum"):
        gsmfit.load(edited(content, change))


def test_unknown_entries_of_the_digest_and_another_byte_order_are_read():
    def change(tree, arrays):
        arrays[:] = [array.astype(array.dtype.newbyteorder()) for array in [*arrays, np.eye(2)]]
        tree["digest"].append(["of a later release", {"array": tree["arrays"]}])
        tree["arrays"] += 1

    original = gsmfit.load(io.BytesIO(released("levels")))
    found = gsmfit.load(edited(saved(original), change))
    pd.testing.assert_series_equal(
        found.predict(training_rows()), original.predict(training_rows())
    )


@pytest.mark.parametrize(
    "labels", [["a", 2.0, "c"], ["a", 2, None], [1, "b", 2.0], [True, "b", "c"], ["a", "b", 0.5]]
)
def test_an_index_of_mixed_labels_is_no_damage(labels):
    index = pd.Index([*labels, *map(str, range(10, 37))], object)
    result = gsmfit.gsm("y ~ x", training_rows(30).set_axis(index)).fit()
    assert gsmfit.load(io.BytesIO(saved(result, True))).nobs == 30


def test_levels_that_are_one_once_their_accents_are_composed_are_no_damage():
    rows = training_rows(30).assign(g=["\u00e9", "e\u0301", "f"] * 10)
    result = gsmfit.gsm("y ~ g", rows).fit()
    pd.testing.assert_series_equal(gsmfit.load(io.BytesIO(saved(result, True))).coef, result.coef)


def test_a_large_map_comes_back_and_its_indices_are_checked():
    ring = {i: [(i - 1) % 320, (i + 1) % 320] for i in range(320)}
    rows = training_rows(640).assign(id=np.arange(640) % 320)
    result = gsmfit.gsm(
        "y ~ s(id, bs='mrf', xt=list(nb=nb), sp=1)", rows, objects={"nb": ring}
    ).fit()
    content = saved(result, True)
    pd.testing.assert_series_equal(gsmfit.load(io.BytesIO(content)).predict(), result.predict())

    def change(tree, arrays):
        field = tree["structure"]["predictors"][0]["terms"][1]["penalties"]["coupling"]
        arrays[field["pairs"]["array"]][0, 0] = 320

    with pytest.raises(DataError, match=r"coupling.*pairs"):
        gsmfit.load(edited(content, change))
