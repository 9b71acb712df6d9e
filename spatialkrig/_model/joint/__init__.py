"""A fitted model of several variables, and their values at new places."""
