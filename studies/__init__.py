"""The papers' studies, calibration and benchmarks."""
