"""Results to and from others: another site's result, and a model as another program can fit it again."""
