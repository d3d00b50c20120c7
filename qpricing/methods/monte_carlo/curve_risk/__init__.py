"""The derivatives of a simulated price in all the nodes of its curves, from one set of paths."""
