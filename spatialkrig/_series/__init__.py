"""Many fields: one map for each step of a table or a cube."""
