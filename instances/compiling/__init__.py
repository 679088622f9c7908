"""How kernels are compiled, cached and timed. See docs/development/kernels.md."""
