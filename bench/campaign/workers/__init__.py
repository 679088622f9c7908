"""The processes that do the jobs, on this machine or on a cluster."""
