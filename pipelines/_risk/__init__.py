"""Comparisons of runs on the same paths: bumps, what-ifs, stress tests and P&L explain, with their outputs."""
