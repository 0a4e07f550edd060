"""Decoders: from the bytes of a file to named arrays, with no idea of what they mean."""
