"""Do the reported errors hold? Random models, set against independent answers."""
