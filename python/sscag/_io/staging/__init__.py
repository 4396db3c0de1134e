"""Makes archives and addresses look like local folders, through a temporary folder."""
