"""Log curves from any source, and how they become one sonic and one density."""
