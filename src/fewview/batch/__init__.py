"""Large scans and many scans, on Dask."""
