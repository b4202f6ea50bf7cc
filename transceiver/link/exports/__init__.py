"""The exports that depend on the link."""
