RULE_SIZES: tuple[int, ...]
