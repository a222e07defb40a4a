"""Many stations, or many slices of one, on this machine or on a Dask cluster."""
