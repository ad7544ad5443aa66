"""The web server: its ports and connections, the guards, and the application."""
