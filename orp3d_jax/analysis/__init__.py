"""Metrics, statistics, bounds and proofs."""
