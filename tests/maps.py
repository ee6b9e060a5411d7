"""A small study whose every answer is known: the response is a plane plus twice a covariate.

The covariate is a function of the true place, so a raster of it can be made in any system.
"""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import rasterio
import shapely

import bayeskrig as bk


class Study:
    """Sites in the system `crs`, within about 20 km of a longitude and a latitude."""

    def __init__(self, crs=32613, middle=(-105.0, 39.0)):
        self.crs, self.middle = pyproj.CRS(crs), middle
        self.local = pyproj.CRS(f"+proj=aeqd +lon_0={middle[0]} +lat_0={middle[1]} +units=km")
        east, north = np.random.default_rng(0).uniform(-20, 20, (2, 40))
        places = gpd.GeoSeries.from_xy(east, north, crs=self.local).to_crs(self.crs)
        self.sites = gpd.GeoDataFrame({"name": [f"g{k}" for k in range(40)]}, geometry=places)
        self.sites["rain"] = self.rain(places.x, places.y, self.crs)

    def kilometres(self, x, y, crs):
        return pyproj.Transformer.from_crs(crs, self.local, always_xy=True).transform(x, y)

    def height(self, x, y, crs):
        east, north = self.kilometres(np.asarray(x), np.asarray(y), crs)
        return 500 + 10 * east + 3 * north + east * north / 4

    def rain(self, x, y, crs):
        return 100 + 2 * self.height(x, y, crs)

    def outline(self, crs):
        """A square of 30 km with a square hole of 10 km."""
        ring = shapely.box(-15, -15, 15, 15).difference(shapely.box(-5, -5, 5, 5)).segmentize(1)
        return gpd.GeoDataFrame({"zone": ["ring"]}, geometry=[ring], crs=self.local).to_crs(crs)

    def is_inside(self, x, y, crs):
        reach = np.abs(self.kilometres(x, y, crs)).max(axis=0)
        return (reach > 5) & (reach < 15)

    def write_raster(self, path, crs, cells=(50, 60), gap=None, **profile):
        """Of the height. The rows and columns `gap` have no data."""
        corners = gpd.GeoSeries.from_xy([-22, 22, 22, -22], [-22, -22, 22, 22], crs=self.local)
        x, y = corners.to_crs(crs).get_coordinates().to_numpy().T
        x = np.unwrap(x, period=360) if pyproj.CRS(crs).is_geographic else x
        width, height = np.ptp(x) / cells[1], np.ptp(y) / cells[0]
        if str(path).endswith(".asc"):
            width = height = max(width, height)
        placed = rasterio.Affine(width, 0, x.min(), 0, -height, y.max())
        values = self.height(*centres(placed, cells), crs)
        if gap:
            values[gap] = -9999
        shape = {"height": cells[0], "width": cells[1], "count": 1, "dtype": "float64"}
        profile = {"crs": crs, "nodata": -9999} | profile
        with rasterio.open(path, "w", transform=placed, **shape, **profile) as file:
            file.write(values, 1)
        return path

    def fit(self):
        """Its mean is the true rain, whatever the place."""
        sites = self.sites.assign(elev=(self.sites["rain"] - 100) / 2)
        axes = ["lon", "lat"] if self.crs.is_geographic else ["x", "y"]
        kernel = bk.Exponential(10 if self.crs.is_geographic else 10_000)
        known = {"trend": ["elev"], "coefficients": [100, 2], "variance": 1, "nugget": 0.1}
        return bk.Kriging(kernel, inputs=axes, **known).plug_in(sites, "rain")


def centres(transform, shape):
    rows, columns = np.indices(shape) + 0.5
    return transform.c + columns * transform.a, transform.f + rows * transform.e


def as_table(points, names=("x", "y")):
    table = pd.DataFrame(points.drop(columns="geometry"))
    return table.assign(**dict(zip(names, (points.geometry.x, points.geometry.y), strict=True)))
