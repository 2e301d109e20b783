"""The fit and its error bounds, for any model."""
