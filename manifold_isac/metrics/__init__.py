"""Every figure of merit, and the goal and bounds that turn some of them into a cost."""
