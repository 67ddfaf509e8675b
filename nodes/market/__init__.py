"""Discount and projection curves."""
