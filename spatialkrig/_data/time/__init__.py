"""Times in the caller's terms: dates in any spelling, CF calendars, and plain numbers."""
