"""A fitted model: what was asked, what was found, and its values at new places."""
