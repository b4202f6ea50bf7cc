"""What runs next, and how one trial runs. Knows no Ray."""
