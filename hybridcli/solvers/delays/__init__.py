"""Delayed reactions: the firings that are under way, one by one or in batches."""
