"""How well a fit predicts data that it has not seen."""
