"""A reader for each format that a tool defines. A format of text has a `SIGNATURE`, which is found in its files."""
