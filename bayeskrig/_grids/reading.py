"""From a user's grid and mask to the cells to predict, in whatever systems they are."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import xarray as xr

from bayeskrig._base.messages import listing
from bayeskrig._gis import conventions
from bayeskrig._gis.rasters import Raster
from bayeskrig._gis.zones import PolygonsLike, Zones
from bayeskrig._grids.cells import CellPlacement, CellReader, GridCells, shape_of, windows
from bayeskrig._grids.plane import MapPlane, Sited
from bayeskrig._grids.sources import TEMPLATE, Grid, GridSources, axes_covering, cell_size_in
from bayeskrig._io import systems
from bayeskrig._io.frames.nodata import Decoder


def read_grid(
    fitted: Sited,
    grid: Grid,
    mask: "PolygonsLike | Zones | None" = None,
    *,
    is_observation: bool = False,
    is_map: bool = False,
) -> GridCells:
    """A new count, which `is_observation`, also needs its exposure or trials in each cell."""
    data, columns = fitted.data, list(fitted.data.frame.columns)
    if is_observation and isinstance(data.size, str) and data.size not in columns:
        columns.append(data.size)
    zones = None if mask is None else Zones.of(mask, "The mask")
    plane = MapPlane.of(fitted)
    if sized := cell_size_in(grid, columns):
        plane = MapPlane.needed_for(fitted, "A cell's size").beside(zones)
        zones = plane.placed(zones) if zones else None
        grid, is_map = {**axes_covering(plane, sized[0], zones), **sized[1]}, True
    sources = GridSources.of(fitted, grid, columns)
    if foreign := [name for name in sources.rasters if name not in {*columns, TEMPLATE}]:
        raise ValueError(
            f"The fit does not use a raster {listing(foreign)}. It has {listing(columns, 20)}."
        )
    if zones or is_map or (data.georeference and not data.georeference.is_incidental):
        plane = plane or MapPlane.needed_for(fitted, "A map")
        sources = replace(sources, is_map=True)

    placement = _placement(plane, sources, zones) if plane else None
    dataset, stored = sources.dataset, columns
    if placement:
        made = {*placement.plane.axes, *placement.rasters}
        stored = [*placement.axes, *(name for name in columns if name not in made)]
        if dataset.sizes.get("band") == 1 and "band" not in columns:
            dataset = dataset.squeeze("band", drop=True)
    if is_observation:
        data.check_has_size([*map(str, dataset.variables), *sources.rasters])
    _check_variables(dataset, stored)

    dims = _dimensions(dataset, stored)
    if placement and set(placement.axes) <= set(dims):
        dims = [*(dim for dim in dims if dim not in placement.axes), *reversed(placement.axes)]
    if placement and placement.mask:
        _check_mask(placement, placement.mask, dataset)
    coords = {k: one.variable for k, one in dataset.coords.items() if set(one.dims) <= set(dims)}
    decoders = {name: Decoder.of(dataset, name) for name in stored}
    cells = GridCells(
        sizes={dim: dataset.sizes[dim] for dim in dims},
        coords=coords,
        mapping=None,
        stored=[dataset.variables[name].to_base_variable() for name in stored],
        reader=CellReader(data, columns, decoders, placement),
    )
    return _with_system(cells, dataset, placement or plane)


def refuse_as_table(X: object, columns: Iterable[str]) -> None:
    """A prediction has a value per row, in which the cells of a grid would lose their labels."""
    if not isinstance(X, xr.Dataset):
        return
    dims = {dim for name in columns if name in X.variables for dim in X[name].dims}
    if len(dims) > 1:
        raise TypeError(
            f"X is an xarray Dataset with {len(dims)} dimensions. Give it to predict_grid(), or "
            "make a table of it with .to_dataframe().reset_index().dropna()."
        )


def _placement(plane: MapPlane, sources: GridSources, zones: Zones | None) -> CellPlacement | None:
    """None if the grid is no more than its variables, which are the fit's columns."""
    dataset, rasters = sources.dataset, sources.rasters
    axes, wkt = conventions.axes_of(dataset) or plane.axes, conventions.system_of(dataset)
    if set(plane.axes) <= set(dataset.variables):
        if axes != plane.axes:  # It has the fit's coordinates beside its own.
            axes, wkt = plane.axes, ""
        if not sources.is_map and not systems.differ(wkt, plane.wkt):
            return None
    elif not set(axes) <= set(dataset.variables) or not (wkt or rasters):
        return None
    plane = plane.assuming(wkt, sources.source).beside(*rasters.values(), zones)
    east, north = (dataset.variables[name] for name in axes)
    if wkt and not (east.chunks or north.chunks):
        systems.check_coordinates(east.to_numpy(), north.to_numpy(), wkt, "The grid")
    return CellPlacement(
        axes=axes,
        wkt=wkt or plane.wkt,
        plane=plane,
        rasters={name: _placed(raster, plane) for name, raster in rasters.items()},
        mask=plane.placed(zones) if zones else None,
    )


def _placed(raster: Raster, plane: MapPlane) -> Raster:
    if raster.wkt:
        return raster
    if (raster.cells_at(*plane.sites, plane.wkt)[0] < 0).all():
        raise ValueError(
            f"{raster.source} has no coordinate system, and misses every site. It covers "
            f"{raster.describe()}, and the sites {plane.describe()}. Give it its system, as with "
            "a .prj file."
        )
    return replace(raster, wkt=systems.taken_to_be_in(plane.wkt, raster.source))


def _check_variables(dataset: xr.Dataset, names: Sequence[str]) -> None:
    if absent := [name for name in names if name not in dataset.variables]:
        raise ValueError(
            f"The grid has no coordinate or variable {listing(absent)}. It has "
            f"{listing(dataset.variables, 20)}. Give a raster, an axis or a value for each column "
            "of the fit."
        )


def _check_mask(placement: CellPlacement, mask: Zones, dataset: xr.Dataset) -> None:
    axes = [dataset.variables[name].to_base_variable() for name in placement.axes]
    if any(axis.chunks for axis in axes):
        return
    sizes = {dim: size for axis in reversed(axes) for dim, size in axis.sizes.items()}
    for window in windows(sizes):
        parts = (axis.isel(window, missing_dims="ignore") for axis in axes)
        east, north = (part.set_dims(shape_of(window, sizes)).to_numpy() for part in parts)
        if mask.contains(east.astype(float), north.astype(float), placement.wkt).any():
            return
    east, north = (axis.to_numpy() for axis in axes)
    raise ValueError(
        f"{mask.source} holds the centre of no cell. It covers {mask.describe()}, and the grid "
        f"{systems.describe_extent(east, north, placement.wkt)}. Check the coordinate system of "
        "each, or use smaller cells."
    )


def _with_system(
    cells: GridCells, dataset: xr.Dataset, place: CellPlacement | MapPlane | None
) -> GridCells:
    """With the grid's own coordinate system, or else the fit's, as a GIS will look for it."""
    coords, mapping = dict(cells.coords), conventions.mapping_in(dataset)
    if mapping:
        coords[mapping] = dataset.variables[mapping]
    elif place and place.wkt:
        coords[mapping := "spatial_ref"] = conventions.grid_mapping(place.wkt)
    if place:
        for role, name in zip("XY", place.axes, strict=True):
            if name in cells.sizes:
                coords[name] = labelled = coords[name].copy(deep=False)
                labelled.attrs = conventions.axis_attributes(role, place.wkt) | labelled.attrs
    return replace(cells, coords=coords, mapping=mapping)


def _dimensions(dataset: xr.Dataset, columns: Sequence[str]) -> list[Hashable]:
    """The dimensions of the columns, in the order that the grid's own arrays have them."""
    used = {dim for name in columns for dim in dataset.variables[name].dims}
    dims = [dim for dim in dataset.dims if dim in used]
    orders = {
        name: [dim for dim in variable.dims if dim in used]
        for name, variable in reversed(list(dataset.variables.items()))
    }
    # Where arrays disagree, the last word goes to the one with most dimensions, then to a column.
    for name in sorted(orders, key=lambda name: (len(orders[name]), name in columns)):
        places = sorted(dims.index(dim) for dim in orders[name])
        for place, dim in zip(places, orders[name], strict=True):
            dims[place] = dim
    return dims
