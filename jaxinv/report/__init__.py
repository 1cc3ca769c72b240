"""What people look at: plots, and the page that gathers them."""
