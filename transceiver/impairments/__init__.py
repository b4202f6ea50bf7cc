"""All that acts on the signal between the two filters."""
