"""Model parameters, their calibration, and factor correlation."""
