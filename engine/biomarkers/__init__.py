"""One module a family of biomarkers, and the catalogue that lists them."""
