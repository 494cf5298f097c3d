"""The nouns that all parts share. It imports none of them."""
