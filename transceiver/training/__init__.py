"""The constrained trainer that all systems share."""
