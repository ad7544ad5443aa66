"""An experiment as data: its library, clients, link and demands, and the files that state it."""
