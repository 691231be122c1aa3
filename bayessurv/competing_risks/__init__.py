"""Several causes of failure: their cumulative incidences, posterior and test."""
