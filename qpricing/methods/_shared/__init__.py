"""What several techniques do alike before and after they solve: reduce a product, and report."""
