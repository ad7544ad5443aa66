"""What a server and a client say to each other, as bytes in and messages out."""
