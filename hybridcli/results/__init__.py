"""Result files, streaming moments, and the `Results` that analyses read."""
