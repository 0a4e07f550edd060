"""The search over the phases that phase shifters of a few bits can take, for any aim."""
