"""Exposure grids, random shocks and simulated market states."""
