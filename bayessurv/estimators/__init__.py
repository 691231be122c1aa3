"""Frequentist and empirical Bayes estimators."""
