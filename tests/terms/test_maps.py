"""Markov random fields from polygons and from libpysal."""

import io
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import optimize

import gsmfit as g
from gsmfit import DataError, GsmWarning, gsm

SIDE = 6
NAMES = [f"r{i}" for i in range(SIDE**2)]
PLACES = np.array([divmod(i, SIDE) for i in range(SIDE**2)])
CORNERS = {
    k: at + np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) for k, at in zip(NAMES, PLACES, strict=True)
}
SHAPES = pd.Series({name: shapely.Polygon(own) for name, own in CORNERS.items()})
TOUCH = np.abs(PLACES[:, None] - PLACES).max(axis=2) == 1
NEIGHBOURS = {name: list(np.array(NAMES)[row]) for name, row in zip(NAMES, TOUCH, strict=True)}
rng = np.random.default_rng(0)
CODES = rng.integers(SIDE**2 - 1, size=150)  # so that the last region has no rows
ROWS = pd.DataFrame(
    {"r": np.array(NAMES)[CODES], "y": rng.normal(np.sin(PLACES[CODES].sum(axis=1) / 2), 0.5)}
)


def field(role, value, rows=ROWS, **options):
    formula = f"y ~ s(r, bs='mrf', xt=list({role}=map))"
    return gsm(formula, rows, objects={"map": value}, **options).fit(tol=1e-6)


def assert_is_the_grid(res):
    assert_allclose(
        res.predict({"r": NAMES}), field("nb", NEIGHBOURS).predict({"r": NAMES}), 0, 1e-5
    )


@pytest.fixture(params=[300, 0], ids=["dense", "sparse"])
def _either_layout(request):
    with mock.patch("gsmfit.terms.regions._DENSE_UP_TO", request.param):
        yield


@pytest.mark.parametrize(
    "polygons",
    [
        CORNERS,
        SHAPES[::-1],
        {k: 1e-7 * own + 1e-18 * rng.normal(size=(4, 2)) for k, own in CORNERS.items()},
    ],
)
def test_polygons_that_share_an_edge_or_a_corner_are_neighbours(polygons):
    assert_is_the_grid(field("polys", polygons))


def test_geopandas_and_libpysal():
    geopandas, libpysal = map(pytest.importorskip, ["geopandas", "libpysal"])
    frame = geopandas.GeoDataFrame({"r": NAMES}, geometry=SHAPES.to_numpy())
    labelled = frame.set_index("r")
    for polygons in (frame, labelled, labelled.geometry):
        assert_is_the_grid(field("polys", polygons))
    weights = libpysal.weights.Queen.from_dataframe(labelled, use_index=True)
    for graph in (weights, libpysal.graph.Graph.build_contiguity(labelled, rook=False)):
        field("nb", graph).save(file := io.BytesIO(), data=True)
        assert_is_the_grid(g.load(io.BytesIO(file.getvalue())).update())
    with pytest.raises(DataError, match=r"set_index\(column\)"):
        field("polys", frame.geometry)


def test_polygons_may_be_a_column_of_the_data():
    rows = ROWS.assign(shape=SHAPES[ROWS.r].to_numpy())
    res = gsm("y ~ s(r, bs='mrf', xt=list(polys=shape))", rows).fit()
    assert_allclose(res.predict(), field("polys", SHAPES[ROWS.r.unique()]).predict(), atol=1e-3)
    rows.loc[0, "shape"] = shapely.box(0, 0, 9, 9)
    with pytest.raises(DataError, match="several different shapes"):
        res.update(data=rows, objects={})


@pytest.mark.usefixtures("_either_layout")
def test_the_variance_is_that_of_restricted_maximum_likelihood():
    Z = np.eye(SIDE**2)[CODES]
    prior = Z @ np.linalg.pinv(np.diag(TOUCH.sum(axis=1)) - TOUCH) @ Z.T
    contrasts = np.linalg.qr(np.ones((150, 1)), "complete")[0][:, 1:]
    y, prior = ROWS.y @ contrasts, contrasts.T @ prior @ contrasts

    def deviance(logs):
        V = np.exp(2 * logs[0]) * prior + np.exp(2 * logs[1]) * np.eye(149)
        return np.linalg.slogdet(V)[1] + y @ np.linalg.solve(V, y)

    best = optimize.minimize(deviance, [0, 0])
    sd, lower, upper = field("polys", CORNERS).variance_components().loc["s(r)"]
    assert sd == pytest.approx(np.exp(best.x[0]), rel=1e-3)
    reach = 1.96 * np.sqrt(2 * best.hess_inv[0, 0])
    assert_allclose(np.log([sd / lower, upper / sd]), reach, rtol=0.15)


@pytest.mark.usefixtures("_either_layout")
def test_each_region_is_drawn_in_the_colour_of_its_effect_also_after_loading():
    (res := field("polys", SHAPES.sample(frac=1, random_state=0))).save(file := io.BytesIO())
    for own in (res, g.load(io.BytesIO(file.getvalue()))):
        (regions,) = own.plot().axes[0].collections
        corners = np.array([path.vertices.min(axis=0) for path in regions.get_paths()], int)
        names = np.array(NAMES)[corners @ [SIDE, 1]]
        assert_allclose(regions.get_array(), res.predict({"r": names}, type="terms")["s(r)"])


@pytest.mark.usefixtures("_either_layout")
def test_a_row_without_its_region_is_at_the_average():
    rows = ROWS.assign(r=ROWS.r.mask(ROWS.index < 20), g=np.arange(150) // 2)
    formula = "y ~ (1 | g) + s(r, bs='mrf', xt=list(polys=map))"
    res = gsm(formula, rows, objects={"map": CORNERS}, missing="model").fit()
    terms = res.predict(type="terms")
    assert res.nobs == 150 and not terms["s(r)"][:20].any() and "is.na(r)" in terms


@pytest.mark.usefixtures("_either_layout")
def test_a_region_off_the_map_is_refused():
    with pytest.raises(DataError, match=r"'r99'\. Fit with the whole map"):
        field("polys", CORNERS).predict({"r": ["r99"]})


def test_holes_stay_empty_and_parts_are_filled():
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])
    rings = [3 * square, [[np.nan] * 2], square + 1, [[np.nan] * 2], square + np.array([4, 0])]
    shapes = {"enclave": square + 1, "land": np.vstack(rings)}
    rows = pd.DataFrame({"r": ["enclave", "land"] * 9, "y": rng.normal([5, -5] * 9)})
    figure = field("polys", shapes, rows).plot()
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1].astype(int)
    x, y = figure.axes[0].transData.transform([[1.5, 1.5], [0.5, 2.5], [4.5, 0.5]]).astype(int).T
    assert list(pixels[y, x, 0] > pixels[y, x, 2]) == [True, False, False]


def test_an_island_warns_and_can_be_linked():
    shapes = CORNERS | {"r0": CORNERS["r0"] - 3}
    with pytest.warns(GsmWarning, match="no other polygon touches 'r0'"):
        field("polys", shapes)
    formula = "y ~ s(r, bs='mrf', xt=list(polys=map, nb=nb))"
    res = gsm(formula, ROWS, objects={"map": shapes, "nb": NEIGHBOURS}).fit(tol=1e-6)
    assert_is_the_grid(res)
    assert len(res.plot().axes[0].collections[0].get_paths()) == SIDE**2


@pytest.mark.parametrize("shape", [shapely.Point(0, 0), shapely.Polygon(), None, [[0, 0], [1, 1]]])
def test_what_is_no_polygon_is_named(shape):
    with pytest.raises(DataError, match="region 'r3' is no polygon"):
        field("polys", CORNERS | {"r3": shape})
