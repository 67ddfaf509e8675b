"""Valuation adjustments."""
