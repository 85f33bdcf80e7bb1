"""The public objects and functions. Only the command line imports them."""
