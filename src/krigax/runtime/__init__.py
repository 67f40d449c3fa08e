"""Chunks, shape buckets, devices, progress and Dask."""
