"""An exchange that matches orders and crosses as Globex does."""
