"""Errors, units, random streams and the types of results: what every other package may use."""
