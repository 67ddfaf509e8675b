"""The valuation of users' own products."""
