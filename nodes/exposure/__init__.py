"""Netting, collateral and exposure profiles."""
