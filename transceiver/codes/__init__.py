"""Channel codes, each a part, and what goes with any of them."""
