"""One backward equation in up to three factors, for early exercise and for barriers."""
