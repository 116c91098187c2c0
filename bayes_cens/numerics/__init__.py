"""Numerical methods that know nothing of lifetimes: Newton's method, quadrature and root finding."""
