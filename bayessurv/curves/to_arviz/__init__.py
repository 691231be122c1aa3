"""What ArviZ and the predictive check need of draws, worked out from arrays and rows."""
