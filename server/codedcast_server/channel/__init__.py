"""The clients' connections, and the emulated multicast link that runs over them."""
