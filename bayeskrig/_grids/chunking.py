"""How a grid is cut into chunks, and how large it and they may be."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TypeAlias

from bayeskrig._base.cluster import optional
from bayeskrig._base.limits import CHUNKS, MOST_BYTES, check_memory
from bayeskrig._base.messages import listing

ChunkSize: TypeAlias = int | str | tuple[int, ...] | None
Chunks: TypeAlias = ChunkSize | Mapping[str, ChunkSize]
Sizes: TypeAlias = Mapping[Hashable, int]

# Dask would size chunks by their memory, but it is the work in them that counts.
_AUTOMATIC_CELLS = 60_000


def check_fits_in_memory(sizes: Sizes, variables: int) -> None:
    check_memory(
        f"The results for {_cells(sizes)}",
        (variables, *sizes.values()),
        f"Use a coarser grid, or give chunks={_suggested(sizes, variables)} and write the result "
        "with to_zarr().",
    )


def chunk_sizes(
    asked: Chunks, present: Mapping[Hashable, tuple[int, ...]], sizes: Sizes, variables: int
) -> dict[Hashable, int]:
    """One size of chunk along each dimension, since Zarr can store no other kind.

    Where none is `asked` for, it is that of the largest chunk `present` in the grid.
    """
    wanted: dict[Hashable, ChunkSize] = {dim: present.get(dim) for dim in sizes}
    if isinstance(asked, Mapping):
        if foreign := [dim for dim in asked if dim not in sizes]:
            raise ValueError(
                f"chunks names {listing(foreign)}, but the grid's dimensions are {listing(sizes)}."
            )
        wanted.update(asked.items())
    elif asked is not None:
        wanted = dict.fromkeys(sizes, asked)
    steps = {dim: _step(wanted[dim], length, len(sizes)) for dim, length in sizes.items()}
    remedy = f"Try chunks={_suggested(sizes, variables)}."
    check_memory(f"A chunk of {_cells(steps)}", (variables, *steps.values()), remedy)
    count = math.prod(-(-sizes[dim] // step) for dim, step in steps.items())
    replace(CHUNKS, remedy=f"{CHUNKS.remedy} {remedy}").check(f"chunks in {_cells(sizes)}", count)
    return steps


def _step(size: ChunkSize, length: int, dimensions: int) -> int:
    if size is None or size == -1:
        step = length
    elif size == "auto":
        step = round(_AUTOMATIC_CELLS ** (1 / dimensions))
    elif isinstance(size, str | tuple | list):
        normalize = optional("dask.array.core").normalize_chunks
        step = max(normalize((size,), shape=(length,), dtype=float)[0])
    elif size >= 1 and size % 1 == 0:
        step = int(size)
    else:
        raise ValueError(f'chunks must be 1 or more, "auto", or -1 for a whole axis; got {size!r}.')
    return max(min(step, length), 1)


def _suggested(sizes: Sizes, variables: int) -> int:
    """A side that gives few enough chunks to schedule quickly, and small enough ones to hold."""
    side = 1
    while side < max(sizes.values(), default=1):
        cells = math.prod(min(side, length) for length in sizes.values())
        is_enough = cells >= max(_AUTOMATIC_CELLS, math.prod(sizes.values()) / 10_000)
        larger = math.prod(min(2 * side, length) for length in sizes.values())
        if is_enough or 8 * larger * variables > MOST_BYTES:
            break
        side *= 2
    return side


def _cells(sizes: Sizes) -> str:
    return " by ".join(f"{length:,}" for length in sizes.values()) + " cells"
