"""What was observed: arrays, a formula on a table, or a grid with gaps, as checked rows."""
