"""Covariates: Cox's model, and proportional hazards on the priors."""
