"""The five experiments of the paper, and their report: `python -m experiments.reproduce`."""
