"""What a sweep keeps: folders, each trial's files, and the results table."""

import os

# Arrow's own allocator holds on to what short-lived threads have read, which is 30 kB for each trial in a bucket.
os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
