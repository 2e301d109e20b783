"""Bias and coverage: `cases` says what is fitted, and `measure` repeats it and counts."""
