"""What is wrong with a scan: one small file per check, and the table that runs them."""
