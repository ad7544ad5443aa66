"""The server's face to the network: routes, the channel's websocket, and the guards before them."""
