"""What keeps the manual in docs/ true to the product, and builds it as a site."""
