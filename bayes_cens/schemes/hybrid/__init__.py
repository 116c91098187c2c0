"""Hybrid schemes, which stop by both the number of failures and the time. Each is a special case of one `Rule`."""
