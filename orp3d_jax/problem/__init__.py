"""The problem on the host in float64, and the device arrays made from it."""
