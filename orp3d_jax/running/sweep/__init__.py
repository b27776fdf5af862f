"""Sweeps: networks × algorithms × seeds, streamed to a folder and resumable."""
