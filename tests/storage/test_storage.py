import io
import json
import pickle
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gsmfit
from gsmfit import DataError
from tests.storage import saved_models
from tests.storage.saved_models import FOLDER, MODELS, OWN, Gumbel, answers, training_rows

fitted = cache(saved_models.fit)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_comes_back_whole(name, tmp_path):
    result = fitted(name)
    result.save(tmp_path / "model")
    for back in (
        gsmfit.load(tmp_path / "model", **OWN.get(name, {})),
        pickle.loads(pickle.dumps(result)),
    ):
        found = answers(back)
        for key, wanted in answers(result).items():
            assert_allclose(found[key], wanted, rtol=1e-9, atol=1e-12, err_msg=key)
        assert str(back.summary()) == str(result.summary())
        pd.testing.assert_frame_equal(back.history, result.history)


@pytest.mark.slow
@pytest.mark.parametrize("folder", sorted(FOLDER.iterdir()), ids=lambda path: path.name)
def test_files_of_every_released_format_still_open(folder):
    recorded = json.loads((folder / "answers.json").read_text())
    assert len(recorded) == len(list(folder.glob("*.gsm"))) > 10
    for name, wanted in recorded.items():
        result = gsmfit.load(folder / f"{name.replace(' ', '_')}.gsm", **OWN.get(name, {}))
        found = answers(result)
        # The ends of intervals are corrected answers, which tests/promises holds to account.
        band = result.predict(training_rows().iloc[:20], interval="confidence")
        is_kept = [not {"lower", "upper"} & set(np.atleast_1d(own)) for own in band.columns]
        # So is the test of a random smooth.
        summary = result.summary()
        is_same_test = [*summary.parametric.index, *summary.smooth.index] != np.array("s(x,id)")
        for own in (found, wanted):
            own["tests"] = np.array(own["tests"])[is_same_test]
            own["response"] = np.reshape(own["response"], band.shape)[:, is_kept]
        for key in wanted:
            assert_allclose(found[key], wanted[key], rtol=1e-6, atol=1e-9, err_msg=f"{name}: {key}")


@pytest.mark.parametrize("name", ["terms", "surfaces", "levels"])
def test_plots_and_comparisons_need_no_rows(name, tmp_path):
    fitted(name).save(tmp_path / "model")
    back = gsmfit.load(tmp_path / "model")
    for drawn, wanted in zip(back.plot().axes, fitted(name).plot().axes, strict=True):
        for line, other in zip(drawn.lines, wanted.lines, strict=True):
            assert_allclose(line.get_xydata(), other.get_xydata(), atol=1e-10)
    assert_allclose(gsmfit.compare(back, fitted(name))["delta"], 0, atol=1e-8)


def test_rows_are_saved_only_on_request(tmp_path):
    result = fitted("terms")
    result.save(tmp_path / "bare")
    result.save(tmp_path / "full", data=True)
    with pytest.raises(DataError, match="data=True"):
        gsmfit.load(tmp_path / "bare").residuals()
    with pytest.raises(DataError, match=r"^check\(\) needs"):
        gsmfit.load(tmp_path / "bare").check()
    pd.testing.assert_series_equal(gsmfit.load(tmp_path / "full").residuals(), result.residuals())
    secret = training_rows()["y"].to_numpy()[7].tobytes()
    for name, expected in (("bare", False), ("full", True)):
        with zipfile.ZipFile(tmp_path / name) as archive:
            assert any(secret in archive.read(member) for member in archive.namelist()) == expected


INDICES = [
    pd.RangeIndex(60),
    pd.date_range("2021-03-01", periods=60, tz="Asia/Tokyo", name="day"),
    pd.MultiIndex.from_product([["a", "b"], range(30)], names=["site", None]),
]


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    terms=st.sets(
        st.sampled_from(["s(x, k=5)", "g", "poly(z, 2)", "(1 | id)", "te(z, w, k=4)"]), min_size=1
    ),
    labels=st.lists(
        st.text(min_size=1).map(lambda text: f"<{text}>"),
        min_size=3,
        max_size=3,
        unique_by=str.casefold,
    ),
    unit=st.sampled_from([1e-9, 1.0, 1e9]),
    index=st.sampled_from(INDICES),
)
def test_saving_changes_no_prediction(tmp_path_factory, terms, labels, unit, index):
    data = training_rows(60).set_axis(index)
    data = data.assign(g=data["g"].map(dict(zip("abc", labels, strict=True))), x=data["x"] * unit)
    result, path = (
        gsmfit.gsm("y ~ " + " + ".join(sorted(terms)), data).fit(),
        tmp_path_factory.mktemp("m") / "m",
    )
    result.save(path, data=True)
    for new in (None, data):
        found = gsmfit.load(path).predict(new, interval="prediction")
        pd.testing.assert_frame_equal(
            found, result.predict(new, interval="prediction"), rtol=1e-10, check_freq=False
        )


def test_the_users_own_code_must_be_passed_and_must_match(tmp_path):
    class Other(Gumbel):
        pass

    path, own = tmp_path / "model", OWN["own family"]
    fitted("own family").save(path)
    with pytest.raises(ValueError, match=r"'squash'.*functions="):
        gsmfit.load(path, family=own["family"])
    with pytest.raises(ValueError, match=r"Gumbel.*family="):
        gsmfit.load(path, functions=own["functions"])
    for wrong in (Other(), Gumbel(link="log"), Gumbel(scale=1)):
        with pytest.raises(ValueError, match="differs"):
            gsmfit.load(path, family=wrong, functions=own["functions"])


def rewritten(source, target, member, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == member else old.read(name))
    return target


def pickled_array(_):
    buffer = io.BytesIO()
    np.save(buffer, np.array([{}], object))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("member", "change", "message"),
    [
        ("model.json", lambda text: text.replace(b'"version": 3', b'"version": 4'), "Upgrade"),
        ("model.json", lambda text: text.replace(b'"p-spline"', b'"os.system"'), "damaged"),
        (
            "model.json",
            lambda text: text.replace(b'"expression": "x"', b'"expression": "exec(x)"'),
            "exec",
        ),
        ("model.json", lambda text: text[:200], "damaged"),
        ("0.npy", pickled_array, "damaged"),
    ],
)
def test_foreign_content_is_refused(tmp_path, member, change, message):
    fitted("binary").save(tmp_path / "good")
    with pytest.raises(DataError, match=message):
        gsmfit.load(rewritten(tmp_path / "good", tmp_path / "bad", member, change))


def test_damage_anywhere_is_noticed_or_harmless(tmp_path):
    fitted("binary").save(tmp_path / "good")
    whole, noticed = (tmp_path / "good").read_bytes(), 0
    versions = [whole[:cut] for cut in (0, 10, len(whole) // 2, len(whole) - 5)]
    for at in range(0, len(whole), len(whole) // 60):
        versions.append(whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :])
    for content in versions:
        (tmp_path / "bad").write_bytes(content)
        try:
            assert_allclose(
                gsmfit.load(tmp_path / "bad").vcov(), fitted("binary").vcov(), rtol=1e-12
            )
        except DataError:
            noticed += 1
    assert noticed > len(versions) / 2


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    fitted("binary").save(tmp_path / "model")
    before = (tmp_path / "model").read_bytes()

    def full_disk(*args, **kwargs):
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "save", full_disk)
    with pytest.raises(OSError, match="No space"):
        fitted("cox").save(tmp_path / "model")
    assert [path.name for path in tmp_path.iterdir()] == ["model"]
    assert (tmp_path / "model").read_bytes() == before


def keys_in(tree):
    if isinstance(tree, dict):
        yield from tree
    for own in tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ():
        yield from keys_in(own)


def test_every_key_of_the_format_is_documented(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "file-format.md").read_text("utf-8")
    keys = set()
    for name in MODELS:
        fitted(name).save(tmp_path / "model", data=True)
        with zipfile.ZipFile(tmp_path / "model") as archive:
            keys |= set(keys_in(json.loads(archive.read("model.json"))))
    assert {key for key in keys if f"`{key}`" not in page and f'"{key}"' not in page} == set()
