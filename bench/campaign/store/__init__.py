"""The outcomes of jobs, kept so that none is computed twice."""
