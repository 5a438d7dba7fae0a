"""Calls spread over processes and clusters with Dask. Nothing here knows what a scenario is."""
