"""What every layer may use: array types, checks of single arguments, warnings, progress."""
