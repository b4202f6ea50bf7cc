"""Ranking trials, choosing among them, and the report."""
