"""`make regress` and `make benchmarks-once`: they run the asv suite in `bench/benchmarks`."""
