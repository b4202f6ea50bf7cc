"""Phase trackers, each a part. They follow the tracking by pilots, which every receiver has."""
