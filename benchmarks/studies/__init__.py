"""The simulation studies of the paper's appendix E. Run `python -m benchmarks.studies --help`."""
