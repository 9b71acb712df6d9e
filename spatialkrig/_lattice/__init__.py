"""Where the nodes are, and the basis Φ and precision Q on them. No data values come here."""
