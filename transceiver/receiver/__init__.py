"""Phase tracking, equalisers and demappers."""
