"""Statistical tests that are too slow for the quick suite: `pytest -n auto validation`."""
