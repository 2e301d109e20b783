"""The `qfast` command."""
