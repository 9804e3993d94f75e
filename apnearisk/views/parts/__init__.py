"""Parts that the views of several analyses share."""
