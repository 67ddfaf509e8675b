"""Cash flows and their values, today and on every path."""
