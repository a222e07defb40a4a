"""One module per record format. `records.registry` lists them."""
