"""What `run` leaves behind: a page that shows the run, and its rows for a spreadsheet."""
