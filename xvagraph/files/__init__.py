"""Readers of job files and tables."""
