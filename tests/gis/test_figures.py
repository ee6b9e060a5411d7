"""Maps that are cut to a mask, and variograms by direction."""

import numpy as np
import pandas as pd
import pytest
from maps import Study
from matplotlib.figure import Figure

import bayeskrig as bk
from bayeskrig._report.document import compose

FIXED = {"variance": 1, "nugget": 0.1}


def drawn(ax):
    """The centres and the values of a map's cells."""
    mesh = ax.collections[0]
    corners = mesh.get_coordinates()
    x, y = np.moveaxis((corners[1:, 1:] + corners[:-1, :-1]) / 2, -1, 0)
    return np.asarray(x), np.asarray(y), np.ma.filled(mesh.get_array(), np.nan)


@pytest.mark.parametrize(("crs", "middle"), [(32613, (-105, 39)), (4326, (180, 60))])
def test_a_map_from_a_raster_has_its_shape_its_outline_and_its_hole(crs, middle):
    study = Study(crs, middle)
    study.write_raster("dem.tif", 3995, cells=(400, 400))
    ax = bk.plots.prediction_map(study.fit(), "dem.tif", mask=study.outline(4326))
    x, y, values = drawn(ax)
    expected = np.where(study.is_inside(x, y, crs), study.rain(x, y, crs), np.nan)
    np.testing.assert_allclose(values, expected, atol=4)
    assert ax.get_aspect() == pytest.approx(2 if crs == 4326 else 1, rel=0.01)
    *rings, _ = ax.lines
    reaches = [np.abs(study.kilometres(*ring.get_data(), crs)).max(axis=0) for ring in rings]
    assert [own.mean() for own in reaches] == pytest.approx([15, 5], abs=0.01)
    assert ax.get_xlabel() == ("lon" if crs == 4326 else "x (m)")


def test_a_mask_far_wider_than_the_sites_is_hatched_and_cuts_points_too(study):
    fit = bk.Kriging(bk.Exponential(1e4), **FIXED).plug_in(study.sites, "rain")
    wide = study.outline(32613).scale(4, 4)
    assert bk.plots.prediction_map(fit, mask=wide).collections[1].hatches == ["///"]
    dots = bk.plots.prediction_map(fit, study.sites, mask=study.outline(4326)).collections[0]
    assert len(dots.get_offsets()) == study.is_inside(*fit.X.to_numpy().T, 32613).sum()


def test_a_report_has_maps_for_some_dates(study):
    days = pd.date_range("2022-03-01", periods=6)
    sites = pd.concat([study.sites[:10].assign(date=day, rain=float(day.day)) for day in days])
    fit = bk.Kriging(bk.Exponential([1e4, 1e4, 3]), **FIXED).plug_in(sites, "rain")
    blocks = next(one.blocks for one in compose(fit).sections if one.title == "Predictions")
    assert any("4 of the 6 values of date" in getattr(one, "caption", "") for one in blocks)


def test_each_direction_has_its_own_pairs_and_its_own_line():
    x, y = (own.ravel() for own in np.indices((9, 9)))
    model = bk.Kriging(bk.Exponential([2, 20]), variance=3, nugget=0.5)
    fit = model.plug_in({"x": x, "y": y}, 2.0 * x)
    axes = Figure().subplots(1, 2)
    bk.plots.variogram(fit, azimuths=[0, 270], cutoff=2.1, bins=2, ax=axes)
    # Within this cutoff, the only pairs within 22.5° of an axis lie exactly along it.
    lags = np.array([1, 2])
    for ax, slope, reach in zip(axes, [0, 2], [20, 2], strict=True):
        dots = np.asarray(ax.collections[-1].get_offsets())
        np.testing.assert_allclose(dots, np.c_[lags, (slope * lags) ** 2 / 2], atol=1e-12)
        np.testing.assert_allclose(ax.lines[0].get_ydata()[1:], 3.5 - 3 * np.exp(-lags / reach))


def test_directions_on_the_globe_are_true_bearings():
    steps = np.arange(12)
    table = {"lon": (179.5 + 0.2 * steps + 180) % 360 - 180, "lat": 60 + 0.1 * steps}
    fit = bk.Kriging(bk.Geographic(bk.Exponential(50)), **FIXED).plug_in(table, np.sin(steps))
    axes = Figure().subplots(1, 8)
    bk.plots.variogram(fit, azimuths=np.arange(8) * 22.5, ax=axes)
    assert [bool(ax.lines) for ax in axes] == [k == 2 for k in range(8)]


def test_directions_need_a_map():
    line = bk.Kriging(bk.Exponential(1), **FIXED).plug_in(np.arange(9.0), np.sin(np.arange(9)))
    with pytest.raises(ValueError, match="azimuths need a map"):
        bk.plots.variogram(line, azimuths=[0])
