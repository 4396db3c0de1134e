"""The sensors' products, each a short description on top of the shared readers."""
