"""Counterparty credit risk and XVA on a lazy, cached graph of xarray tensors."""
