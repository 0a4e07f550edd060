"""Classical designs for a linear amplifier, which serve as baselines and as starts."""
