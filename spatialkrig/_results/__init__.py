"""`Fit`, and all that it answers, under the caller's labels."""
