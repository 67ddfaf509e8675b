"""Measurements of speed and memory. Run them from the checkout, as `python -m benchmarks.NAME`."""
