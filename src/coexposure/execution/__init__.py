"""Where work runs: threads, jobs on an executor, workers and Dask."""
