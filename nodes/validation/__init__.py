"""Martingale tests and their verdicts."""
