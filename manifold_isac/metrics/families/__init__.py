"""The metrics, one family to a file. A named `Metric` in any file here is known everywhere."""
