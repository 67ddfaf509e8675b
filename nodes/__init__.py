"""The calculation steps, one sub-package a stage."""
