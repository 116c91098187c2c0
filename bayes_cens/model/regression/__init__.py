"""From a formula and a table of covariates to a design matrix."""
