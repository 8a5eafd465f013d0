"""What the packages of the catalogue have in common."""
