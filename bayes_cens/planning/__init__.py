"""Planning the next test: expected information, criteria, and searches for the best plan."""
