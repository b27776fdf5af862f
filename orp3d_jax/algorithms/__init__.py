"""The algorithms, one file each, and the archive that they share."""
