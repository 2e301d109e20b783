"""A fit in words, in pictures and as plain data."""
