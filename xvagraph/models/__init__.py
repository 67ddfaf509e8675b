"""The stock models of assets, one file each."""
