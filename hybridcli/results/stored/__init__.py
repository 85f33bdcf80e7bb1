"""Reading, exporting and merging finished results."""
