"""Who a caller is: API keys and tokens. `catalog/grants.py` says what each gets."""
