"""All that is known about users' input: arguments, columns, times and files."""
