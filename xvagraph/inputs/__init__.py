"""The immutable inputs: trades, agreements, quotes and simulation settings."""
