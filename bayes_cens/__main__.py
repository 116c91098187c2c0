"""`python -m bayes_cens`."""

from .cli import main

main()
