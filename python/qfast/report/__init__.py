"""A fit in words and as plain data."""
