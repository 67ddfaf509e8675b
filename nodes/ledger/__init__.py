"""The ledger: accounts, transfer prices, CET1 through time, and a buffer that protects it."""
