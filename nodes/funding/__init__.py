"""Funding: its curves, its one integral, and the figures of netting sets and of funding sets."""
