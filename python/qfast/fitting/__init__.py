"""One module for each kind of record, and what they share."""
