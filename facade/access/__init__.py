"""Who a caller is, and what the rules grant them."""
