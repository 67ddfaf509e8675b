"""Discounting under collateral: in another currency, with a choice of currencies, or only in part."""
