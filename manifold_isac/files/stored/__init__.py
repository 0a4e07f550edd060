"""The files that this package writes, each with a format version."""
