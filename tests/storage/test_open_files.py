import gzip
import io

import pandas as pd
import pytest

import gsmfit
from gsmfit import DataError
from tests.storage.saved_models import FOLDER


@pytest.fixture(scope="module")
def result():
    return gsmfit.load(FOLDER / "format-2" / "binary.gsm")


@pytest.mark.parametrize("opener", [open, gzip.open])
def test_an_open_file_serves_and_stays_open(result, opener, tmp_path):
    with opener(tmp_path / "model", "wb") as file:
        file.write(b"header")
        result.save(file, data=True)
        assert not file.closed
    with opener(tmp_path / "model", "rb") as file:
        assert file.read(6) == b"header"
        pd.testing.assert_series_equal(gsmfit.load(file).residuals(), result.residuals())
        assert not file.closed


def test_what_is_written_to_a_buffer_is_the_usual_file(result, tmp_path):
    result.save(buffer := io.BytesIO())
    (tmp_path / "model").write_bytes(buffer.getvalue())
    pd.testing.assert_series_equal(gsmfit.load(tmp_path / "model").coef, result.coef)
    with pytest.raises(DataError, match=r"seek\(0\)"):
        gsmfit.load(buffer)


def test_a_text_file_and_foreign_bytes_are_refused(result):
    with pytest.raises(TypeError, match="'wb'"):
        result.save(io.StringIO())
    with pytest.raises(TypeError, match="'rb'"):
        gsmfit.load(io.StringIO("text"))
    with pytest.raises(DataError, match="The file is damaged"):
        gsmfit.load(io.BytesIO(b"text"))
