"""Compositions of nodes, their reports, and the command line."""
