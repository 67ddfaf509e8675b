"""The stock models of assets and FX, each a subclass of `AssetModel` like a user's own."""
