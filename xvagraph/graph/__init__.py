"""Typed nodes, content keys, plans, the store and execution. Knows no finance."""
