"""Channels, captures and precoders from the arrays that other tools wrote."""
