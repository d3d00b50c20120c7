"""Between the prices of products and their vols, and how far a price can be trusted for one."""
