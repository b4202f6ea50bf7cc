"""Phase trackers, each a part. They refine the tracking by pilots, or replace it."""
