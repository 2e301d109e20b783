"""Seeded studies that are neither calibration nor a paper's. Each module has a `results`."""
