"""Comparisons with other tools, each timed in the same run as qfast."""
