"""The curve interface, and the kinds of curve that every estimator returns."""
