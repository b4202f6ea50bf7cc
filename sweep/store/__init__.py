"""What a sweep keeps: folders, each trial's files, and the results table."""
