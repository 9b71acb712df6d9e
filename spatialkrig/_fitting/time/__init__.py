"""From data with times to a `TimeModel`."""
