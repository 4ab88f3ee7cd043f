"""Builds the public data sets from clones of their sources. `python -m Testing.benchmarks.generators` says how."""
