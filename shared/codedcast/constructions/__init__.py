"""The named schemes, one to a file. `registry` lists them."""
