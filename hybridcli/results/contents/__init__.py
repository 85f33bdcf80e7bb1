"""What a result consists of, whichever format holds it."""
