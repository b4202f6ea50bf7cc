"""The link of the `single-carrier` system: its settings, its two ends, and how it is trained and measured."""
