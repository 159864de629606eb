"""The command line: arguments, progress bars and printed tables."""
