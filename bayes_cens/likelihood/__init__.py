"""The one likelihood: what each row contributes, and the ways to evaluate the sum."""
