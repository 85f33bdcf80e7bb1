"""Where a result goes on disk, and how it survives a crash."""
