"""The Overview page in words and figures."""
