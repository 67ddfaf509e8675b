"""Reads the input files of ORE, the Open Source Risk Engine."""
