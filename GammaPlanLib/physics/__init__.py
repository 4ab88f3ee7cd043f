"""The machine, its kernels and the dose of a list of shots."""
