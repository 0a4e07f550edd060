"""The design methods. Read `design`, then `search`, `problem` and `transmitter`."""
