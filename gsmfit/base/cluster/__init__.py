"""Partitions on Dask. Only this package imports it, and only a Dask frame leads here."""
