"""The random part of the model, as a sum of terms that share one contract."""
