"""Maps in tiles: lazy arrays, Zarr stores and Dask."""
