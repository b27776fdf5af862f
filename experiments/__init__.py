"""Benchmarks, the scaling study and the reproduction of the paper."""
