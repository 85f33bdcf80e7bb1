"""Result files, and the stored ensemble that analyses and figures read."""
